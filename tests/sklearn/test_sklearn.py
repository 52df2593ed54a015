"""The estimators give scikit-learn's models, and pass its checks."""

import numpy as np
import pytest
import scipy.sparse as sp
from estimators import ESTIMATORS, quick, target
from numpy.testing import assert_allclose
from sklearn import linear_model, svm
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import cdframe.sklearn as cs

rng = np.random.default_rng(0)
X = (rng.standard_normal((60, 8)) + 1) * (rng.random((60, 8)) < 0.6)
X[:, 1] = 5 + rng.standard_normal(60)
SCORES = (X - X.mean(axis=0)) @ rng.standard_normal((8, 3)) + rng.standard_normal((60, 3))
Y, WEIGHTS = SCORES[:, 0] + 7, rng.integers(0, 4, 60).astype(float)
CLASSES = {2: np.where(SCORES[:, 0] > 1, "b", "a"), 3: SCORES.argmax(axis=1)}
TIGHT = {"tol": 1e-12, "max_iter": 100_000}

storages = pytest.mark.parametrize("store", [np.asarray, sp.csr_array], ids=["dense", "sparse"])
intercepts = pytest.mark.parametrize("intercept", [True, False])


@pytest.fixture(params=["copied", "implicit"])
def route(request, monkeypatch):
    if request.param == "implicit":
        monkeypatch.setattr("cdframe.sklearn.data._design.SMALL_MATRIX", 0)


def assert_same(ours, theirs, atol=1e-5):
    for name in ("coef_", "intercept_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=atol)
    assert ours.coef_.shape == theirs.coef_.shape


@pytest.mark.parametrize("name", ESTIMATORS)
def test_check_estimator(name):
    check_estimator(quick(name), on_skip=None)


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if n in linear_model.__all__ + svm.__all__])
def test_parameters_and_attributes_are_scikit_learns(name):
    ours, theirs = quick(name), quick(name, svm if "SV" in name else linear_model)
    for key, value in theirs.get_params().items():
        other = key in ("tol", "max_iter", "n_alphas", "solver")
        other |= name.startswith("Logistic") and key in ("alpha", "alphas", "l1_ratios")
        own = ours.get_params().get(key) if key == "n_alphas" else ours.get_params()[key]
        assert other or value in (own, "warn", "deprecated"), key
    for model in (ours, theirs):
        if name == "LogisticRegressionCV":  # the defaults, which set the shapes, change in 1.10
            model.set_params(use_legacy_attributes=True, l1_ratios=(0.0,))
        model.fit(X - X.mean(axis=0), target(ours, Y, CLASSES[3]))
    for key, value in vars(theirs).items():
        if key.endswith("_") and not key.startswith(("_", "solver_")):
            assert np.shape(getattr(ours, key)) == np.shape(value), key


@storages
@intercepts
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize(("name", "y"), [("Lasso", Y), ("ElasticNet", SCORES)])
def test_least_squares(name, y, positive, intercept, store, route):
    options = {"alpha": 0.1, "positive": positive, "fit_intercept": intercept, **TIGHT}
    ours = getattr(cs, name)(**options).fit(store(X), y, WEIGHTS)
    theirs = getattr(linear_model, name)(**options).fit(X, y, WEIGHTS)
    assert_same(ours, theirs)
    assert_allclose(ours.predict(store(X)), theirs.predict(X), atol=1e-4)


@storages
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("LassoCV", {"alphas": 8}),
        ("LassoCV", {"alphas": [0.01, 1, 0.1], "fit_intercept": False}),
        ("ElasticNetCV", {"alphas": 5, "l1_ratio": [0.3, 1], "positive": True}),
    ],
)
def test_cross_validation(name, options, store):
    ours = getattr(cs, name)(cv=3, **options, **TIGHT).fit(store(X), Y, WEIGHTS)
    theirs = getattr(linear_model, name)(cv=3, **options, **TIGHT).fit(X, Y, WEIGHTS)
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_same(ours, theirs)


@storages
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_logistic_regression(l1_ratio, count, store, route):
    options = {"C": 0.3, "l1_ratio": l1_ratio, **TIGHT}
    y, centred = CLASSES[count], X - X.mean(axis=0)  # which SAGA needs
    ours = cs.LogisticRegression(**options).fit(store(X), y, WEIGHTS)
    theirs = linear_model.LogisticRegression(solver="saga", random_state=0, **options)
    repeats = np.arange(60).repeat(WEIGHTS.astype(int))  # with weights, SAGA does not converge
    theirs.set_params(tol=1e-8, max_iter=3000).fit(centred[repeats], y[repeats])
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(store(X)), theirs.predict_proba(centred), atol=1e-4)


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3, 2: 0.5}])
def test_class_weights(class_weight):
    options = {"class_weight": class_weight, "tol": 1e-10}
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", **options)
    ours = cs.LogisticRegression(**options).fit(X, CLASSES[3], WEIGHTS)
    assert_same(ours, theirs.fit(X, CLASSES[3], WEIGHTS), 1e-3)


@storages
def test_hinge_has_the_intercept_of_svc(store, route):
    options = {"C": 0.5, "class_weight": {"a": 2}}
    ours = cs.LinearSVC(loss="hinge", **options).fit(store(X), CLASSES[2], WEIGHTS + 1)
    theirs = svm.SVC(kernel="linear", tol=1e-9, **options).fit(X, CLASSES[2], WEIGHTS + 1)
    assert_same(ours, theirs, 1e-3)


@storages
@pytest.mark.parametrize(
    ("penalty", "loss"), [("l2", "hinge"), ("l2", "squared_hinge"), ("l1", "squared_hinge")]
)
def test_linear_svc(penalty, loss, store):
    options = {"C": 0.2, "fit_intercept": False, "tol": 1e-10, "max_iter": 100_000}
    ours = cs.LinearSVC(penalty, loss, **options).fit(store(X), CLASSES[3])
    assert_same(ours, svm.LinearSVC(penalty, loss, **options).fit(X, CLASSES[3]), 1e-4)


@storages
@intercepts
def test_quantile_regression(intercept, store, route):
    options = {"quantile": 0.77, "alpha": 0.02, "fit_intercept": intercept}
    ours = cs.QuantileRegressor(**options).fit(store(X), Y, WEIGHTS)
    assert_same(ours, linear_model.QuantileRegressor(**options).fit(X, Y, WEIGHTS), 1e-4)


def test_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), cs.Lasso())
    search = GridSearchCV(pipeline, {"lasso__alpha": [10, 0.01]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"lasso__alpha": 0.01}
