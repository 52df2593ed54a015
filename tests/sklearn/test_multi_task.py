"""The multi-task estimators, against scikit-learn and CVXPY."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import assert_same, data, shapes, storages
from sklearn import linear_model

import cdframe.sklearn as cs

TIGHT = {"tol": 1e-12, "max_iter": 100_000}


@storages
@shapes
@pytest.mark.parametrize(
    ("name", "options"), [("MultiTaskLasso", {}), ("MultiTaskElasticNet", {"fit_intercept": False})]
)
def test_the_model_is_scikit_learns(name, options, shape, store):
    X, y = data("tasks", shape)[:2]
    ours = getattr(cs, name)(0.2, **options, **TIGHT).fit(store(X), y)
    theirs = getattr(linear_model, name)(0.2, **options, **TIGHT).fit(X, y)
    assert_same(ours, theirs)
    assert_allclose(ours.predict(store(X)), theirs.predict(X), atol=1e-4)


@storages
@shapes
@pytest.mark.parametrize(
    ("name", "options"),
    [("MultiTaskLassoCV", {}), ("MultiTaskElasticNetCV", {"l1_ratio": [0.3, 1]})],
)
def test_the_choice_is_scikit_learns(name, options, shape, store):
    X, y, weights, offset = data("tasks", shape)
    options = {"alphas": 4, "eps": 0.05, "cv": 3, **options, **TIGHT}
    ours = getattr(cs, name)(**options).fit(store(X), y, weights, offset=offset)
    theirs = getattr(linear_model, name)(**options).fit(X, y - offset, sample_weight=weights)
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert_same(ours, theirs)


@storages
@pytest.mark.parametrize(
    ("l1_ratio", "bounds"), [(1, (0, 9)), (0.5, (-0.3, 0.2)), (0, (-0.3, 0.2))]
)
def test_bounds(l1_ratio, bounds, store):
    cp = pytest.importorskip("cvxpy")
    X, y, weights, offset = given = data("tasks")
    W, b = cp.Variable((6, 3)), cp.Variable((1, 3))
    loss = (
        weights @ cp.sum((y - offset - X @ W - np.ones((40, 1)) @ b) ** 2, axis=1) / weights.sum()
    )
    penalty = l1_ratio * cp.sum(cp.norm(W, axis=1)) + (1 - l1_ratio) * cp.sum_squares(W) / 2
    box = [bounds[0] <= W, bounds[1] >= W]
    cp.Problem(cp.Minimize(loss / 2 + 0.1 * penalty), box).solve("CLARABEL", canon_backend="SCIPY")
    options = {"l1_ratio": l1_ratio, "bounds": bounds}
    for model in (
        cs.MultiTaskElasticNet(0.1, **options),
        cs.MultiTaskElasticNetCV(alphas=[0.1], cv=2, **options),
    ):
        assert_allclose(given.fit(model, store).coef_, W.value.T, atol=5e-4)
        assert model.coef_.min() == pytest.approx(bounds[0], abs=1e-6)


def test_one_task_is_a_lasso_with_a_column():
    X, y = data("squares")[:2]
    ours, theirs = cs.MultiTaskLasso(0.1).fit(X, y[:, None]), cs.Lasso(0.1).fit(X, y)
    assert_allclose(ours.predict(X), theirs.predict(X)[:, None], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "family", "offset", "message"),
    [
        (cs.MultiTaskLasso(), "squares", None, "a column for each task"),
        (cs.MultiTaskLassoCV(), "squares", None, "a column for each task"),
        (cs.LassoCV(), "tasks", None, "MultiTaskLassoCV"),
        (cs.MultiTaskLasso(), "tasks", np.zeros((40, 2)), "offset has shape"),
        (cs.MultiTaskElasticNetCV(l1_ratio=0), "tasks", None, "l1_ratio=0"),
    ],
)
def test_bad_arguments_are_named(model, family, offset, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*data(family)[:2], offset=offset)
