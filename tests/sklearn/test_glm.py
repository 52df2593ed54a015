"""Poisson, gamma and Tweedie regression, against scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import assert_same, data, shapes, storages
from sklearn import linear_model

import cdframe.sklearn as cs


@storages
@shapes
@pytest.mark.parametrize(
    ("name", "family", "options"),
    [
        ("PoissonRegressor", "poisson", {}),
        ("GammaRegressor", "gamma", {"fit_intercept": False}),
        ("TweedieRegressor", "tweedie", {"power": 1.3}),
        ("TweedieRegressor", "squares", {}),
    ],
)
def test_the_model_is_scikit_learns(name, family, options, shape, store):
    X, y, weights, _ = data(family, shape)
    options = {"alpha": 0.1, "solver": "newton-cholesky", "tol": 1e-12, **options}
    ours = getattr(cs, name)(**options).fit(store(X), y, weights)
    theirs = getattr(linear_model, name)(**options).fit(X, y, weights)
    assert_same(ours, theirs)
    assert_allclose(ours.predict(store(X)), theirs.predict(X), rtol=1e-4, atol=1e-5)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_without_a_penalty_the_unit_of_y_moves_only_the_intercept(unit):
    X, y = data("gamma", "tall")[:2]
    theirs = linear_model.GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(X, y)
    theirs.intercept_ += np.log(unit)
    assert_same(cs.GammaRegressor(alpha=0).fit(X, unit * y), theirs, 1e-4)


def test_counts_with_an_offset_are_rates_with_weights():
    X, counts, exposure, _ = data("poisson", "tall")
    ours = cs.PoissonRegressor(alpha=0).fit(X, counts, offset=np.log(exposure))
    theirs = cs.PoissonRegressor(alpha=0).fit(X, counts / exposure, exposure)
    assert_same(ours, theirs, 1e-4)
    expected = ours.predict(X, offset=np.log(exposure))
    assert_allclose(expected, exposure * theirs.predict(X), rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (cs.PoissonRegressor(), -1, "y must not be negative"),
        (cs.GammaRegressor(), 0, "y must be positive"),
        (cs.PoissonRegressor(l1_ratio=2), 1, "l1_ratio"),
        (cs.PoissonRegressor(alpha=-1), 1, "alpha"),
        (cs.TweedieRegressor(power=0.5), 1, "power=0.5"),
        (cs.TweedieRegressor(power=3), 1, "power=3"),
        (cs.TweedieRegressor(power=np.nan), 1, "power=nan"),
        (cs.TweedieRegressor(power="1"), 1, "power must be a number"),
        (cs.TweedieRegressor(power=1, link="identity"), 1, "link='identity'"),
        (cs.TweedieRegressor(link="logit"), 1, "link"),
    ],
)
def test_bad_arguments_are_named(model, change, message):
    X, y = data("poisson")[:2]
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X, np.where(y, y, change))


def test_counts_that_are_all_zero_are_refused():
    with pytest.raises(ValueError, match="y is zero for every sample"):
        cs.PoissonRegressor().fit(data("poisson").X, np.zeros(40))
