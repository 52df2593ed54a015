"""The default grids reach a good model in any unit, and that of `PathCV` grows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import KFold

import cdframe.sklearn as cs

rng = np.random.default_rng(0)
X = rng.standard_normal((90, 4))
NOISE = rng.standard_normal(90)
Y = X @ [1, -0.6, 0.3, 0] + 0.2 * NOISE
RIDGE = cs.ElasticNet(l1_ratio=0)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("model", "y", "power"),
    [
        (RIDGE, Y, 0),
        (cs.MultiTaskElasticNet(l1_ratio=0), np.c_[Y, NOISE], 0),
        (cs.AtomRegressor(penalty="square"), Y, 0),
        (cs.AtomRegressor("abs", "square"), Y, -1),
        (cs.PoissonRegressor(), np.exp(Y), 1),
        (cs.GammaRegressor(), np.exp(Y), 0),
    ],
)
def test_a_ridges_grid_has_the_unit_of_its_alpha(model, y, power):
    plain, scaled = cs.fit_path(model, X, y, 3), cs.fit_path(model, 1e-2 * X, 1e5 * y, 3)
    assert_allclose(scaled.alphas, plain.alphas * 1e-4 * 1e5**power, rtol=1e-3)
    assert abs(plain.coef[0]).max() < 0.01 * abs(plain.coef[-1]).max()


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e6), (1, 1e-6), (1e-4, 1), (1e4, 1)])
@pytest.mark.parametrize(
    "model",
    [
        RIDGE,
        cs.ElasticNet(),
        cs.AtomRegressor(penalty="elastic_net"),
        cs.AtomRegressor(penalty="huber"),
        cs.Reweighted(cs.Lasso(), "adaptive"),
        cs.Reweighted(cs.GroupLasso(2), "adaptive", 2),
    ],
    ids=str,
)
def test_a_path_ends_near_least_squares(model, x_unit, y_unit):
    coef = cs.fit_path(model, x_unit * X, y_unit * Y, 4).coef * x_unit / y_unit
    assert abs(coef[0]).max() < 0.01
    assert_allclose(coef[-1], linear_model.LinearRegression().fit(X, Y).coef_, atol=0.03)


def test_the_grid_grows_down_to_small_effects():
    y = X @ [1e4, 1, 0, 0] + 0.01 * NOISE
    ours = cs.PathCV(cs.Lasso(), 10, 3).fit(X, y)
    assert_allclose(ours.coef_[1], 1, atol=0.05)
    assert_allclose(ours.alphas_[1:] / ours.alphas_[:-1], 1e-3 ** (1 / 9))
    theirs = linear_model.LassoCV(alphas=ours.alphas_, cv=KFold(3), tol=1e-14).fit(X, y)
    assert_allclose(2 * ours.loss_path_, theirs.mse_path_, rtol=1e-2)
    assert len(cs.LassoCV(alphas=10, cv=3).fit(X, y).alphas_) == 10 < len(ours.alphas_)


def test_a_ridge_reaches_the_columns_in_small_units():
    raw = X * [1e6, 1, 1, 1]
    best = linear_model.LinearRegression().fit(X, Y).score(X, Y)
    assert cs.PathCV(RIDGE, 20).fit(raw, Y).score(raw, Y) > best - 1e-3


def test_the_growth_ends_on_classes_that_are_separated():
    search = cs.PathCV(cs.LogisticRegression(), 7, 3).fit(X + 9 * (Y > 0)[:, None], Y > 0)
    assert 7 < len(search.alphas_) < 14


def test_only_a_penalty_without_a_kink_grows_upwards():
    for model, grows in (RIDGE, True), (cs.Lasso(), False):
        search = cs.PathCV(model, 7, scoring=lambda fit, *_: -abs(fit.coef_).sum()).fit(X, Y)
        assert (search.alphas_[0] > cs.fit_path(model, X, Y, 7).alphas[0]) == grows


def test_the_growth_ends_on_data_without_noise():
    search = cs.PathCV(cs.Lasso(), 4, 3).fit(X, X[:, 0])
    assert len(search.alphas_) < 10 and search.coef_[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("y", "alphas", "side"), [(Y, [0.3, 0.5], "smaller"), (NOISE, [0.001, 0.05], "larger")]
)
def test_given_values_that_end_too_soon_are_kept_with_a_warning(y, alphas, side):
    with pytest.warns(UserWarning, match=f"end of alphas: add {side}"):
        assert cs.PathCV(cs.Lasso(), alphas).fit(X, y).alphas_.tolist() == alphas


@pytest.mark.parametrize(("y", "alphas"), [(Y, [0.5, 0]), (Y, [0.5]), (NOISE, [0, 9])])
def test_an_end_with_nothing_beyond_it_gets_no_warning(y, alphas):
    cs.PathCV(cs.Lasso(), alphas).fit(X, y)
