"""Cross-validation whose folds share their Gram matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import KFold, ShuffleSplit

from cdframe.matrix import StoredMatrix
from cdframe.sklearn import LassoCV


def data(store):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((9000, 60)) * (rng.random((9000, 60)) < 0.5) + 5 * (np.arange(60) < 3)
    X[:, 4] = 1e7 * (np.arange(9000) == 11)  # all of a column in one fold
    y = X[:, 5:15] @ rng.standard_normal(10) + X[:, 0] + rng.standard_normal(9000)
    return store(X), y, rng.random(9000) + 0.5


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
def test_errors_are_scikit_learns_and_each_row_is_read_once(
    store, intercept, weighted, monkeypatch
):
    X, y, weights = data(store)
    weights, heights, original = weights if weighted else None, [], StoredMatrix.centred_gram

    def counted(matrix, *arguments):
        heights.append(matrix.shape[0])
        return original(matrix, *arguments)

    monkeypatch.setattr(StoredMatrix, "centred_gram", counted)
    options = {"alphas": np.geomspace(0.5, 0.01, 20), "fit_intercept": intercept, "cv": KFold(3)}
    ours = LassoCV(**options).fit(X, y, weights)
    theirs = linear_model.LassoCV(tol=1e-12, **options).fit(data(np.asarray)[0], y, weights)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert [height for height in heights if height > 100] == [3000] * 3


def test_folds_that_overlap_share_nothing():
    X, y, _ = data(np.asarray)
    options = {"alphas": np.geomspace(0.5, 0.01, 20), "cv": ShuffleSplit(3, random_state=0)}
    theirs = linear_model.LassoCV(tol=1e-12, **options).fit(X, y)
    assert_allclose(LassoCV(**options).fit(X, y).mse_path_, theirs.mse_path_, rtol=1e-6)
