"""Targets that are fitted together are each as good as if fitted alone."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model

import cdframe as cd
from cdframe.sklearn import ElasticNet, Lasso
from cdframe.sklearn.models import _training


def data(rows, size, count, alike=0.0, noise=1.0):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, size)) + alike * rng.standard_normal((rows, 1)) + 1
    W = rng.standard_normal((size, count)) * (rng.random((size, count)) < 0.4)
    return X, X @ W + noise * rng.standard_normal((rows, count)) + 3


def assert_each_is_proved(model, X, Y, weights=None, form=np.asarray):
    model.fit(form(X), Y, weights)
    alpha, ratio = model.alpha, model.l1_ratio
    exact = linear_model.ElasticNet(
        alpha, l1_ratio=ratio, positive=model.positive, tol=1e-13, max_iter=100_000
    ).fit(X, Y, weights)

    def objectives(fit):
        W = fit.coef_
        losses = np.average((X @ W.T + fit.intercept_ - Y) ** 2, axis=0, weights=weights) / 2
        return losses + alpha * (ratio * np.abs(W) + (1 - ratio) * W**2 / 2).sum(axis=1)

    ours, best = objectives(model), objectives(exact)
    assert np.shape(model.dual_gap_) == np.shape(model.n_iter_) == (Y.shape[1],)
    assert (model.dual_gap_ <= 1e-8 * ours).all()
    assert (ours - best <= model.dual_gap_ + 1e-13 * best).all()


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rows", [60, 400])
@pytest.mark.parametrize("options", [{"l1_ratio": 1}, {}, {"l1_ratio": 1, "positive": True}])
def test_targets_of_unlike_scales(form, weighted, rows, options):
    X, Y = data(rows, 20, 7)
    weights = np.linspace(0.1, 2, rows) if weighted else None
    Y *= np.geomspace(1e-2, 1e4, 7)
    assert_each_is_proved(ElasticNet(0.01, **options), X, Y, weights, form)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("alike", "noise", "alpha"), [(10, 1, 1e-3), (0, 0, 1e-6)])
def test_hard_targets(alike, noise, alpha):
    assert_each_is_proved(Lasso(alpha), *data(400, 20, 5, alike, noise))


def test_many_targets_are_proved_together(monkeypatch):
    monkeypatch.setattr(_training.Training, "_solver", None)  # which a target alone would need
    X, Y = data(300, 20, 300)
    X[:, 3] = 0
    assert_each_is_proved(Lasso(0.05), X, Y * np.geomspace(1, 1e6, 300))


def test_targets_that_are_not_proved_go_on_alone(monkeypatch):
    monkeypatch.setattr("cdframe.solver._targets._FINEST_SHARE", 0.5)
    assert_each_is_proved(Lasso(0.05, warm_start=True), *data(300, 20, 6, alike=2))


def test_a_constant_target_and_a_warm_start():
    X, Y = data(300, 20, 4)
    Y[:, 1] = 2
    model = Lasso(0.05, warm_start=True).fit(X, Y)
    first = model.coef_.copy()
    assert not first[1].any()
    assert_allclose(model.fit(X, Y).coef_, first, atol=1e-6)


@pytest.mark.parametrize("alike", [0, 5])
def test_an_expression_with_bounds_on_a_matrix(alike):
    X, Y = data(500, 30, 20, alike)
    W = cd.Variable((30, 20))
    result = cd.solve(cd.minimize(cd.atoms.square(X @ W - Y), [W >= 0]), tol=1e-10)
    best = sum(scipy.optimize.nnls(X, y)[1] ** 2 for y in Y.T)
    assert_allclose(((X @ result[W] - Y) ** 2).sum(), best, rtol=1e-10)
