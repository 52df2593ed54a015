"""Every family's elastic net meets its optimality conditions, under all the options at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import FAMILIES, assert_stationary, data, gradient, net, shapes, storages
from sklearn import exceptions

import cdframe as cd
import cdframe.sklearn as cs

families = pytest.mark.parametrize("family", FAMILIES)


def factors_for(X):
    factors = np.resize([1, 0.5, 2.0], X.shape[1])
    factors[[2, 3]] = np.inf, 0
    return factors


def assert_optimal(family, given, coef, intercept, alpha, model):
    slope = gradient(family, given, coef, intercept if model.fit_intercept else None)
    kept = np.isfinite(model.penalty_factors)
    assert coef[..., kept].any() and not coef[..., ~kept].any()
    coef, weights, ratio = coef[..., kept], alpha * model.penalty_factors[kept], model.l1_ratio
    slope = slope[:, kept] + (1 - ratio) * weights * coef
    assert_stationary(coef, slope, ratio * weights, *model.bounds or (), family=family)


@storages
@shapes
@families
@pytest.mark.parametrize(("l1_ratio", "bounds"), [(1, None), (0.5, (-0.2, 0.3)), (0, None)])
def test_a_fit_is_optimal(family, shape, store, l1_ratio, bounds):
    bounds = None if family == "tasks" else bounds  # the step would have no closed form
    given = data(family, shape)
    options = {"l1_ratio": l1_ratio, "bounds": bounds, "penalty_factors": factors_for(given.X)}
    model = given.fit(net(family, 0.05, given.weights.sum(), tol=1e-11, **options), store)
    assert_optimal(family, given, model.coef_, model.intercept_, 0.05, model)


@shapes
@families
def test_a_path_is_optimal_and_starts_where_a_coefficient_moves(family, shape):
    X, y, weights, offset = given = data(family, shape)
    model = net(family, l1_ratio=0.8, penalty_factors=factors_for(X), tol=1e-11)
    path = cs.fit_path(model, X, y, 5, sample_weight=weights, offset=offset)
    for alpha, coef, intercept in zip(path.alphas, path.coef, path.intercept, strict=True):
        assert_optimal(family, given, coef, intercept, alpha, model)
    below = cs.fit_path(model, X, y, [0.99 * path.alphas[0]], sample_weight=weights, offset=offset)
    assert_allclose(np.delete(path.coef[0], 3, -1), 0, atol=1e-5)
    assert abs(np.delete(below.coef[0], 3, -1)).max() > 1e-4


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "cox"])
def test_without_an_intercept(family):
    given = data(family, "tall")
    options = {"fit_intercept": False, "penalty_factors": factors_for(given.X), "tol": 1e-11}
    model = given.fit(net(family, 0.02, given.weights.sum(), **options))
    assert not np.any(model.intercept_)
    assert_optimal(family, given, model.coef_, None, 0.02, model)


@families
def test_whole_weights_repeat_samples(family):
    given = data(family)._replace(weights=np.arange(40) % 3.0)
    repeated = given.take(np.arange(40).repeat(np.arange(40) % 3))._replace(weights=None)
    ours, theirs = (each.fit(net(family, 0.02, 39, l1_ratio=0.5)) for each in (given, repeated))
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)


def test_a_feature_that_is_left_out_must_be_allowed_to_vanish():
    with pytest.raises(ValueError, match="penalty_factors leaves out feature 2"):
        data("squares").fit(cs.Lasso(penalty_factors=factors_for(np.eye(6)), bounds=(1, 2)))


@pytest.mark.parametrize("alpha", [0.1, 1e-300])
@families
def test_all_features_may_be_left_out(family, alpha):
    given = data(family)
    model = given.fit(net(family, alpha, penalty_factors=np.inf))
    assert not model.coef_.any()
    gradient(family, given, model.coef_, None if family == "cox" else model.intercept_)


@families
def test_the_warning_is_scikit_learns_too(family):
    with pytest.warns(exceptions.ConvergenceWarning) as caught:
        data(family, "wide").fit(net(family, 1e-3, 36, max_iter=1))
    assert issubclass(caught[0].category, cd.ConvergenceWarning)
    assert caught[0].filename.endswith("optimality.py")


@storages
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_small_multinomial_fit_under_a_weak_penalty_is_solved_to_rounding(l1_ratio, store):
    given = data("multinomial")
    model = given.fit(net("multinomial", 1e-5, given.weights.sum(), l1_ratio=l1_ratio), store)
    slope = gradient("multinomial", given, model.coef_, model.intercept_)
    slope += 1e-5 * (1 - l1_ratio) * model.coef_
    assert_stationary(model.coef_, slope, 1e-5 * l1_ratio, atol=1e-9)


@storages
def test_a_tol_below_scikit_learns_default_gives_accurate_coefficients(store):
    given = data("logistic")
    model = given.fit(net("logistic", 1e-3, given.weights.sum(), l1_ratio=0, tol=1e-5), store)
    slope = gradient("logistic", given, model.coef_, model.intercept_) + 1e-3 * model.coef_
    assert abs(slope).max() < 1e-9


def test_a_likelihood_is_scored_only_through_its_link():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3))
    counts = rng.poisson(np.exp(X[:, 0] + 1))
    poisson = cd.compile_atom("rate", "double value(double z, double y) { return exp(z) - y * z; }")
    with pytest.raises(ValueError, match="give inverse_link"):
        cs.AtomRegressor(poisson).fit(X, counts).score(X, counts)
    assert cs.AtomRegressor(poisson, inverse_link=np.exp).fit(X, counts).score(X, counts) > 0.7
    source = "double value(double z, double y) { return y > 0 ? pow(z - y, 2) : exp(z); }"
    censored, seen = cd.compile_atom("censored", source), np.maximum(X[:, 0] + 2, 0)
    assert cs.AtomRegressor(censored).fit(X, seen).score(X, seen) > 0.9
