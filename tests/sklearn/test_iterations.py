"""`max_iter` counts outer iterations, and ordinary fits need few."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets, linear_model, preprocessing

import cdframe as cd
import cdframe.sklearn as cs

pytestmark = pytest.mark.filterwarnings("error::cdframe.ConvergenceWarning")


@pytest.mark.parametrize("scale", [np.array, preprocessing.scale])
@pytest.mark.parametrize("name", ["breast_cancer", "wine", "iris"])
def test_a_limit_that_suits_scikit_learn_is_ample(name, scale):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X = scale(X)
    exact = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    model = cs.LogisticRegression(max_iter=100).fit(X, y)
    assert model.n_iter_.max() <= 10
    assert_allclose(model.predict_proba(X), exact.predict_proba(X), atol=1e-4)


def test_the_warning_names_max_iter():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 3000)), rng.standard_normal(200)
    with pytest.warns(cd.ConvergenceWarning, match="max_iter") as caught:
        model = cs.Lasso(0.005, max_iter=1).fit(X, y)
    assert model.n_iter_ == 1 and "max_epochs" not in str(caught[0].message)


def test_a_multinomial_with_almost_no_penalty():
    X, y = datasets.load_iris(return_X_y=True)
    model = cs.LogisticRegression(C=1e10, max_iter=20).fit(X, y)
    loss = -model.predict_log_proba(X)[np.arange(150), y].sum()
    assert loss + (model.coef_**2).sum() / 2e10 == pytest.approx(5.9492734, abs=1e-6)


def test_a_hinge_with_a_column_of_large_numbers():
    rng = np.random.default_rng(1)
    X = np.c_[np.exp(rng.normal(12, 0.5, 300)), rng.integers(0, 90, 300), rng.normal(size=300)]
    Z = preprocessing.scale(X)
    y = np.sign(Z.sum(1) + rng.normal(size=300))
    v, b = cp.Variable(3), cp.Variable()
    cost = cp.sum(cp.pos(1 - cp.multiply(y, Z @ v + b))) + cp.sum_squares(v / X.std(0)) / 2
    best = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    model = cs.LinearSVC(loss="hinge", max_iter=100).fit(X, y)
    found = np.maximum(1 - y * model.decision_function(X), 0).sum() + (model.coef_**2).sum() / 2
    assert found == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_wide_multinomial_is_solved_in_the_span_of_its_rows(order, intercept):
    rng = np.random.default_rng(2)
    X, y = np.array(rng.standard_normal((30, 150)) + 2, order=order), np.arange(30) % 4
    X[1], weights = X[0], rng.integers(0, 3, 30)
    options = {"C": 0.3, "fit_intercept": intercept}
    exact = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12, **options)
    model = cs.LogisticRegression(max_iter=3, **options).fit(X, y, sample_weight=weights)
    assert_allclose(model.coef_, exact.fit(X, y, sample_weight=weights).coef_, atol=1e-5)
