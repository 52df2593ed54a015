"""`standardize=True` is a fit of the scaled columns, in the units of the raw ones."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from estimators import ESTIMATORS, quick, target
from numpy.testing import assert_allclose
from optimality import FAMILIES, assert_same, data, deviations, net, shapes, storages
from sklearn.base import clone

import cdframe.sklearn as cs

UNITS = np.array([1e3, 1, 1e-3, 20, 1, 0.1])
GROUPS = [[0, 5], [4, 2, 1], [3]]
MODELS = {family: (net(family, 0.05, 30, l1_ratio=0.7), family) for family in FAMILIES} | {
    "groups": (cs.GroupLasso(GROUPS, 0.1), "squares"),
    "quantile": (cs.QuantileRegressor(alpha=0.03), "squares"),
    "svr": (cs.LinearSVR(epsilon=0.2, fit_intercept=False), "squares"),
    "svc": (cs.LinearSVC(C=0.1), "multinomial"),
    "hinge": (cs.LinearSVC(loss="hinge", C=0.1), "logistic"),
    "liblinear": (cs.LogisticRegression(solver="liblinear"), "logistic"),
    "huber": (cs.AtomRegressor("huber", "norm2", alpha=0.05, groups=GROUPS), "squares"),
    "atoms": (cs.AtomClassifier(penalty="abs"), "multinomial"),
    "no intercept": (cs.Lasso(0.1, fit_intercept=False), "squares"),
}


def assert_scaled_fit(model, given, store=np.asarray, bounds=None):
    X = given.X * np.resize(UNITS, given.X.shape[1])
    scales, model = deviations(X, given.weights), clone(model).set_params(tol=1e-10)
    ours = clone(model).set_params(standardize=True, bounds=bounds)
    given._replace(X=X).fit(ours, store)
    model.set_params(bounds=bounds and tuple(side * scales for side in bounds))
    given._replace(X=X / scales).fit(model)
    assert model.coef_.any()
    assert_allclose(ours.coef_ * scales, model.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, model.intercept_, atol=1e-3)
    return ours


@storages
@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_fit_of_scaled_columns(name, store):
    model, family = MODELS[name]
    assert_scaled_fit(model, data(family), store)


@shapes
@pytest.mark.parametrize("name", ["squares", "poisson", "logistic", "cox"])
def test_bounds_are_in_raw_units(name, shape):
    coef = assert_scaled_fit(MODELS[name][0], data(name, shape), bounds=(-0.1, 0.3)).coef_
    assert coef.min() == pytest.approx(-0.1) and coef.min() >= -0.1 and coef.max() <= 0.3


def test_bounds_follow_their_features_into_groups():
    lower, upper = -np.arange(1, 7) / 20, np.arange(1, 7) / 1e4
    coef = assert_scaled_fit(MODELS["groups"][0], data("squares"), bounds=(lower, upper)).coef_
    assert (lower <= coef).all() and (coef <= upper).all() and coef[1] == pytest.approx(lower[1])


@storages
@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"groups", "huber", "svr", "no intercept"}))
def test_a_constant_column_gets_zero(name, store):
    """The last is constant only where the weights are not zero."""
    model, given = clone(MODELS[name][0]).set_params(standardize=True), data(MODELS[name][1])
    given = given._replace(weights=given.weights * (np.arange(40) > 0))
    constants = np.c_[np.full(40, 0.1), np.zeros(40), np.r_[9, np.full(39, 1e6 / 3)]]
    coef = given._replace(X=np.c_[given.X, constants]).fit(clone(model), store).coef_
    assert not coef[..., 6:].any()
    assert_allclose(coef[..., :6], given.fit(model).coef_, atol=1e-3)


def test_a_constant_column_in_a_group_gets_zero():
    given, model = data("squares"), cs.GroupLasso([3, 4], 0.05, standardize=True)
    coef = given._replace(X=np.c_[given.X, np.full(40, 0.1)]).fit(model).coef_
    assert coef[6] == 0
    assert_allclose(coef[:6], given.fit(model.set_params(groups=3)).coef_, atol=1e-6)


@storages
@pytest.mark.parametrize("factor", [0, 1])
@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "cox"])
def test_without_an_intercept_a_constant_column_is_one(family, factor, store):
    given, model = data(family), net(family, 0.05, 30, standardize=True, tol=1e-11)
    own = clone(model).set_params(fit_intercept=False, penalty_factors=[1] * 6 + [factor, 1])
    given._replace(X=np.c_[given.X, np.full(40, -0.1), np.zeros(40)]).fit(own, store)
    assert_allclose(own.coef_[..., :6], given.fit(model).coef_, atol=1e-4)
    assert_allclose(-0.1 * own.coef_[..., 6], model.intercept_, atol=1e-3)
    assert not own.coef_[..., 7].any()


@storages
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("options", [{"standardize": True}, {"penalty_factors": 0}])
@pytest.mark.parametrize("family", ["squares", "logistic", "poisson", "cox"])
def test_a_column_that_only_rounding_varies_is_constant(family, options, dtype, store):
    given, model = data(family, "tall"), net(family, 1e-3, 600, **options)
    blurred = np.where(np.arange(720) % 3, dtype(0.3), np.nextafter(dtype(0.3), dtype(1)))
    coef = given._replace(X=np.c_[given.X, blurred].astype(dtype)).fit(clone(model), store).coef_
    assert not coef[..., 6].any()
    assert_allclose(coef[..., :6], given.fit(model).coef_, atol=1e-3)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_ignores_the_units(name):
    model = quick(name)
    key = "estimator__standardize" if hasattr(model, "estimator") else "standardize"
    X, y = data("squares").X, target(model, data("squares").y, data("logistic").y)
    ours, theirs = (clone(model).set_params(**{key: True}).fit(Z, y) for Z in (X * UNITS, X))
    assert_allclose(ours.coef_ * UNITS, theirs.coef_, atol=1e-4)


def test_a_warm_start_is_in_raw_units():
    given = data("poisson", "tall")._replace(X=data("poisson", "tall").X * UNITS)
    model = net("poisson", standardize=True, warm_start=True)
    cold = given.fit(clone(model))
    assert_same(given.fit(given.fit(model).set_params(max_iter=1)), cold, 1e-2)


@pytest.mark.parametrize("family", ["squares", "logistic", "poisson"])
def test_sparse_data_stay_sparse(family):
    rng = np.random.default_rng(0)
    X = sp.csc_array((1 + rng.random(9000), rng.integers(3000, size=(2, 9000))), (3000, 3000))
    y = X[:, :20].sum(axis=1) > 0
    tracemalloc.start()
    try:
        model = net(family, 0.01, 3000, standardize=True).fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.coef_.any() and peak < 8 * 3000**2 / 5


@pytest.mark.parametrize("value", ["yes", None, 2])
def test_it_is_a_flag(value):
    with pytest.raises((TypeError, ValueError), match="standardize"):
        data("squares").fit(cs.Lasso(standardize=value))
