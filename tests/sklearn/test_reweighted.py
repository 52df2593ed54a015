"""`Reweighted` ends at a stationary point of its penalty."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import (
    FAMILIES,
    assert_same,
    assert_stationary,
    data,
    deviations,
    gradient,
    net,
    shapes,
    sizes,
    storages,
)
from sklearn import linear_model
from sklearn.base import clone

import cdframe.sklearn as cs

SLOPES = {
    "mcp": lambda size, lam, gamma=3: np.maximum(lam - size / gamma, 0),
    "scad": lambda size, lam, gamma=3.7: np.where(
        size <= lam, lam, np.maximum(gamma * lam - size, 0) / (gamma - 1)
    ),
}
concave = pytest.mark.parametrize("penalty", SLOPES)


def assert_settled(family, given, penalty, coef, intercept, l1, l2=0):
    slope = gradient(family, given, coef, intercept) + l2 * coef
    assert coef.any()
    assert_stationary(coef, slope, SLOPES[penalty](sizes(family, coef), l1), family=family)


@concave
@shapes
@pytest.mark.parametrize("family", FAMILIES)
def test_an_elastic_net(family, shape, penalty):
    given = data(family, shape)
    factors = np.resize([1, 0.7, 1.3], given.X.shape[1])
    model = net(family, 0.15, given.weights.sum(), l1_ratio=0.8, penalty_factors=factors, tol=1e-10)
    ours = given.fit(cs.Reweighted(model, penalty))
    assert_settled(
        family, given, penalty, ours.coef_, ours.intercept_, 0.12 * factors, 0.03 * factors
    )


@storages
@pytest.mark.parametrize("family", ["squares", "poisson", "logistic"])
def test_standardised_and_bounded(family, store):
    given = data(family, "tall")
    model = net(family, 0.05, given.weights.sum(), standardize=True, bounds=(-0.4, 2), tol=1e-10)
    ours, scales = (
        given.fit(cs.Reweighted(model, gamma=8), store),
        deviations(given.X, given.weights),
    )
    slope, coef = gradient(family, given, ours.coef_, ours.intercept_) / scales, ours.coef_ * scales
    assert_stationary(coef, slope, SLOPES["mcp"](abs(coef), 0.05, 8), -0.4 * scales, 2 * scales)


@concave
@pytest.mark.parametrize(
    ("family", "model"),
    [("squares", cs.GroupLasso()), ("logistic", cs.AtomClassifier(penalty="norm2"))],
)
def test_groups(family, model, penalty):
    given, groups = data(family, "tall"), np.array([[0, 5], [4, 3], [2, 1]])
    model = clone(model).set_params(alpha=0.1, groups=groups, tol=1e-10)
    ours = given.fit(cs.Reweighted(model, penalty))
    slope = gradient(family, given, ours.coef_, ours.intercept_)[0, groups].T
    coef = ours.coef_.ravel()[groups].T
    assert list(coef.any(axis=0)) == [True, False, True]
    assert_stationary(coef, slope, SLOPES[penalty](sizes("tasks", coef), 0.1), family="tasks")


@pytest.mark.parametrize("gamma", [None, 2])
@pytest.mark.parametrize("family", ["squares", "tasks", "logistic", "poisson", "cox"])
def test_adaptive_is_a_second_fit_with_factors(family, gamma):
    given = data(family, "tall")
    model = net(family, 0.04, given.weights.sum(), tol=1e-11)
    ours = given.fit(cs.Reweighted(model, "adaptive", gamma))
    with np.errstate(divide="ignore"):
        factors = 1 / sizes(family, given.fit(model).coef_).ravel() ** (gamma or 1)
    assert_same(ours, given.fit(model.set_params(penalty_factors=factors)), 1e-4)


@pytest.mark.parametrize("family", ["squares", "tasks", "multinomial", "cox"])
@pytest.mark.filterwarnings("ignore:the held-out loss still falls")
def test_along_a_path_and_in_folds(family):
    X, y, weights, offset = given = data(family, "tall")
    alphas, model = [0.03, 0.1], cs.Reweighted(net(family, tol=1e-10), "scad")
    path = cs.fit_path(model, X, y, alphas, sample_weight=weights, offset=offset)
    for alpha, coef, intercept in zip(alphas, path.coef, path.intercept, strict=True):
        assert_settled(family, given, "scad", coef, intercept, alpha)
    chosen = given.fit(cs.PathCV(model, alphas, 2))
    assert_settled(family, given, "scad", chosen.coef_, chosen.intercept_, chosen.alpha_)
    assert_same(given.fit(clone(chosen.best_estimator_)), chosen)


def test_each_fold_is_reweighted():
    X, y = data("squares")[:2]
    ours = cs.PathCV(cs.Reweighted(cs.Lasso()), [0.2], [(range(30), range(30, 40))]).fit(X, y)
    misses = cs.Reweighted(cs.Lasso(0.2)).fit(X[:30], y[:30]).predict(X[30:]) - y[30:]
    assert_allclose(ours.loss_mean_, np.mean(misses**2) / 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (cs.Reweighted(cs.Lasso(), "log"), "penalty"),
        (cs.Reweighted(cs.Lasso(), "mcp", 1), "gamma must exceed 1"),
        (cs.Reweighted(cs.Lasso(), "scad", 2), "gamma must exceed 2"),
        (cs.Reweighted(cs.Lasso(), "adaptive", 0), "gamma must exceed 0"),
        (cs.Reweighted(cs.Lasso(), gamma=np.nan), "gamma"),
        (cs.Reweighted(cs.ElasticNet(l1_ratio=0)), "no l1 or group penalty"),
        (cs.Reweighted(cs.AtomRegressor(penalty="square")), "no l1 or group penalty"),
        (cs.Reweighted(cs.LassoCV()), r"PathCV\(Reweighted"),
        (cs.Reweighted(linear_model.Lasso()), "estimator must be from cdframe"),
    ],
)
def test_bad_arguments_are_named(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        data("squares").fit(model)
