"""`lasso_path` and `enet_path`, against scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import data, shapes, storages
from sklearn import linear_model

import cdframe.sklearn as cs

TIGHT = {"tol": 1e-12, "max_iter": 100_000}


@storages
@shapes
@pytest.mark.parametrize(
    ("name", "family", "options"),
    [
        ("lasso_path", "squares", {"alphas": 5, "eps": 0.02}),
        ("lasso_path", "squares", {"alphas": 5, "eps": 0.02, "positive": True}),
        ("enet_path", "squares", {"alphas": [0.1, 1, 0.3], "l1_ratio": 0.2}),
        ("enet_path", "tasks", {"alphas": 4, "eps": 0.02}),
    ],
)
def test_the_path_is_scikit_learns(name, family, options, shape, store):
    X, y = data(family, shape)[:2]
    ours = getattr(cs, name)(store(X), y, return_n_iter=True, **options, **TIGHT)
    theirs = getattr(linear_model, name)(X, y, return_n_iter=True, **options, **TIGHT)
    assert list(map(np.shape, ours)) == list(map(np.shape, theirs))
    assert_allclose(ours[0], theirs[0])
    assert_allclose(ours[1], theirs[1], atol=1e-5)
    assert max(ours[2]) < 1e-9


@pytest.mark.parametrize("family", ["squares", "tasks"])
def test_the_further_arguments_are_the_estimators(family):
    X, y, weights, offset = given = data(family)
    options = {"standardize": True, "penalty_factors": [1, 0, np.inf, 1, 2, 1], "l1_ratio": 0.6}
    kind = cs.ElasticNet if y.ndim == 1 else cs.MultiTaskElasticNet
    coef = given.fit(kind(0.1, fit_intercept=False, **options)).coef_
    options |= {"sample_weight": weights, "offset": offset, "coef_init": np.ones(coef.shape)}
    assert_allclose(cs.enet_path(X, y, alphas=[0.1], **options)[1][..., 0], coef, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"eps": 0},
        {"alphas": [-1]},
        {"n_alphas": 0},
        {"l1_ratio": 0},
        {"l1_ratio": 2},
        {"coef_init": np.zeros(5)},
        {"fit_intercept": True},
        {"positive": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        cs.enet_path(*data("tasks")[:2], **options)
