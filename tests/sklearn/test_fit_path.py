"""`fit_path`, against single fits and scikit-learn."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.base import clone

import cdframe.sklearn as cs

rng = np.random.default_rng(3)
X = (rng.standard_normal((60, 8)) + 1) * (rng.random((60, 8)) < 0.8)
Y = X[:, :3] @ [2, -2, 1] + rng.standard_normal(60) + 3
TWO = np.where(Y + rng.standard_normal(60) > 4, "high", "low")
THREE = np.digitize(Y + rng.standard_normal(60), [2.5, 5])
WEIGHTS = 0.5 + rng.random(60)
MODELS = {
    "lasso": (cs.Lasso(), Y),
    "two targets": (cs.ElasticNet(l1_ratio=0.3), np.c_[Y, X[:, 5] - Y]),
    "bounded": (cs.Lasso(bounds=(-0.5, 1), penalty_factors=np.arange(8.0)), Y),
    "groups": (cs.GroupLasso(groups=[[0, 7], [1, 2, 3], [4, 5, 6]]), Y),
    "logistic": (cs.LogisticRegression(l1_ratio=1), TWO),
    "ridge logistic": (cs.LogisticRegression(), TWO),
    "multinomial": (cs.LogisticRegression(l1_ratio=0.5), THREE),
    "svc": (cs.LinearSVC(), THREE),
    "hinge": (cs.LinearSVC(loss="hinge"), TWO),
    "quantile": (cs.QuantileRegressor(quantile=0.7), Y),
    "huber": (cs.AtomRegressor("huber", "abs"), Y),
    "atoms": (cs.AtomClassifier("log1pexp", "abs"), THREE),
}


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("name", MODELS)
def test_each_point_is_the_single_fit(name, store):
    estimator, y = MODELS[name]
    alphas = [0.05, 0.2, 0.01, 0.06]
    path = cs.fit_path(estimator, store(X), y, alphas, sample_weight=WEIGHTS)
    assert list(path.alphas) == alphas and not hasattr(estimator, "coef_")
    for alpha, coef, intercept in zip(alphas, path.coef, path.intercept, strict=True):
        strength = {"C": 1 / (alpha * WEIGHTS.sum())} if hasattr(estimator, "C") else {}
        model = clone(estimator).set_params(**strength or {"alpha": alpha})
        model.fit(X, y, sample_weight=WEIGHTS)
        assert coef.shape == model.coef_.shape and np.shape(intercept) == np.shape(model.intercept_)
        assert_allclose(coef, model.coef_, atol=2e-3)
        assert_allclose(intercept, model.intercept_, atol=5e-3)


def test_the_lasso_path_is_scikit_learns():
    path = cs.fit_path(cs.Lasso(fit_intercept=False), X, Y, 20)
    alphas, coef, _ = linear_model.lasso_path(X, Y, alphas=20, tol=1e-12, max_iter=10**5)
    assert_allclose(path.alphas, alphas)
    assert_allclose(path.coef, coef.T, atol=1e-5)


@pytest.mark.parametrize("name", ["lasso", "two targets", "groups", "logistic", "multinomial"])
def test_a_count_starts_where_the_first_coefficient_moves(name):
    estimator, y = MODELS[name]
    path = cs.fit_path(estimator, X, y, 5)
    assert_allclose(path.alphas, path.alphas[0] * np.logspace(0, -3, 5))
    assert abs(path.coef[0]).max() < 1e-6
    assert cs.fit_path(estimator, X, y, [0.99 * path.alphas[0]]).coef.any()


def test_a_path_is_stored_and_drawn():
    from matplotlib.figure import Figure

    path = pickle.loads(pickle.dumps(cs.fit_path(cs.Lasso(), X, Y, [0.3, 0.5, 1])))
    lines = path.plot(Figure().subplots()).lines
    assert_allclose([line.get_ydata() for line in lines], path.coef.T[path.coef.any(axis=0)])


@pytest.mark.parametrize("alphas", [0, 2.5, [], [1, -1], [np.nan], np.eye(2), "ten", 10**15, None])
def test_bad_alphas_are_named(alphas):
    with pytest.raises((TypeError, ValueError, MemoryError), match="alphas"):
        cs.fit_path(cs.Lasso(), X, Y, alphas)


def test_other_bad_arguments_are_named():
    with pytest.raises(TypeError, match="estimator must be from cdframe"):
        cs.fit_path(linear_model.Lasso(), X, Y)
    with pytest.raises(ValueError, match="weights"):
        cs.fit_path(cs.Lasso(), X, Y, weights=WEIGHTS)
