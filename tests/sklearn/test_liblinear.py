"""The models with a penalised intercept, as in LIBLINEAR: `LinearSVR` and `solver="liblinear"`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import assert_same, data, shapes, storages
from sklearn import linear_model, svm

import cdframe.sklearn as cs

LOSSES = {"epsilon_insensitive": 1, "squared_epsilon_insensitive": 2}


@storages
@shapes
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "options",
    [{}, {"epsilon": 0.4, "intercept_scaling": 3}, {"epsilon": 0.1, "fit_intercept": False}],
)
def test_svr_is_scikit_learns(loss, options, shape, store):
    X, y, weights, offset = given = data("squares", shape)
    options = {
        "C": 0.05,
        "loss": loss,
        "tol": 1e-10,
        "max_iter": 10**6,
        "random_state": 0,
        **options,
    }
    ours = given.fit(cs.LinearSVR(**options), store)
    theirs = svm.LinearSVR(**options).fit(X, y - offset, weights)
    assert_same(ours, theirs, 1e-4)
    assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)


@pytest.mark.parametrize("shape", ["tiny", "wide"])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("bounds", [None, (-0.2, 0.1)])
def test_svr_with_factors_and_bounds_along_a_path(loss, bounds, shape):
    cp = pytest.importorskip("cvxpy")
    X, y, weights, _ = data("squares", shape)
    factors, w, b = np.resize([1, 0.3, 2], X.shape[1]), cp.Variable(X.shape[1]), cp.Variable()
    losses = weights @ cp.pos(cp.abs(y - X @ w - b) - 0.2) ** LOSSES[loss] / weights.sum()
    box = [w >= bounds[0], w <= bounds[1]] if bounds else []
    cp.Problem(cp.Minimize(losses + 0.3 * (factors @ w**2 + (b / 2) ** 2) / 2), box).solve(
        "CLARABEL"
    )
    model = cs.LinearSVR(
        epsilon=0.2, loss=loss, intercept_scaling=2, penalty_factors=factors, bounds=bounds
    )
    path = cs.fit_path(model, X, y, [0.3, 1], sample_weight=weights)
    assert_allclose(
        np.append(path.coef[0], path.intercept[0]), np.append(w.value, b.value), atol=1e-3
    )


@storages
@shapes
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_logistic_regression_is_scikit_learns(l1_ratio, shape, store):
    X, y, weights, _ = data("logistic", shape)
    options = {"C": 0.5, "l1_ratio": l1_ratio, "intercept_scaling": 2, "class_weight": {0: 2}}
    options |= {"solver": "liblinear", "tol": 1e-9, "max_iter": 1000, "random_state": 0}
    theirs = linear_model.LogisticRegression(**options).fit(X, y, weights)
    assert_same(cs.LogisticRegression(**options).fit(store(X), y, weights), theirs, 2e-4)


@pytest.mark.parametrize(
    "options",
    [{"epsilon": -1}, {"epsilon": "0"}, {"loss": "hinge"}, {"C": 0}, {"intercept_scaling": 0}],
    ids=str,
)
def test_bad_arguments_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        data("squares").fit(cs.LinearSVR(**options))
