"""Predictions read X once, and still refuse what is wrong with it."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import expit

import cdframe.sklearn as cs

X = np.random.default_rng(0).standard_normal((60, 37))


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("targets", [1, 3])
@pytest.mark.parametrize("used", [0, 1, 37])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_value_is_found_under_any_coefficient(store, targets, used, bad):
    model = cs.Lasso().fit(X, X[:, :targets])
    model.coef_ = np.ones((targets, 1)) * (np.arange(37) < used)
    expected = X @ model.coef_.T + model.intercept_
    assert_allclose(model.predict(store(X)).reshape(60, -1), expected)
    for column in 0, 20, 36:
        spoilt = X.copy()
        spoilt[7, column] = bad
        with pytest.raises(ValueError, match="X contains NaN or infinity"):
            model.predict(store(spoilt))


@pytest.mark.parametrize("store", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    ("part", "value"), [("indices", -1), ("indices", 60), ("indptr", -1), ("indptr", 10**6)]
)
def test_a_malformed_sparse_matrix_is_refused(store, part, value):
    model, spoilt = cs.Lasso(1e-3).fit(X, X.sum(axis=1)), store(X)
    getattr(spoilt, part)[5] = value
    with pytest.raises(ValueError, match="out of range"):
        model.predict(spoilt)


def test_repeated_sparse_entries_add_up():
    model = cs.Lasso(1e-3).fit(X, X.sum(axis=1))
    twice = sp.csr_array(([1.0, 2.0, 4.0], [3, 1, 3], [0, 3]), shape=(1, 37))
    assert_allclose(model.predict(twice), model.predict(twice.toarray()))


def test_small_probabilities_keep_their_digits():
    model = cs.LogisticRegression().fit(X, X[:, 0] > 0)
    offset = np.linspace(-2000, 2000, 60)
    scores = model.decision_function(X, offset=offset)
    expected = expit(np.c_[-scores, scores])
    assert_allclose(model.predict_proba(X, offset=offset), expected, rtol=1e-13, atol=1e-300)
