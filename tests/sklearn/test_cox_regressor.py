"""`CoxRegressor`, against sums over each risk set and each pair."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from optimality import assert_stationary, data, gradient, shapes, storages
from scipy.stats import somersd
from sklearn.base import clone

import cdframe.sklearn as cs

X, Y, WEIGHTS, OFFSET = data("cox")
TIME, EVENT = Y.T
STRATA = np.array(["b", "c", "a"])[np.arange(40) % 3]


@storages
@shapes
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_stratified_fit_is_optimal(ties, shape, store):
    given = data("cox", shape)
    strata = np.arange(len(given.y)) % 3
    strata[0], strata[np.flatnonzero(given.y[:, 1] == 0)[-2:]] = 3, 4  # one sample, and no event
    model = given.fit(cs.CoxRegressor(0.04, 0.5, ties, tol=1e-11), store, strata=strata)
    slope = gradient("cox", given, model.coef_, None, ties=ties, strata=strata)
    assert given.y[:, 0].min() == 0 and model.intercept_ == 0 and model.coef_.any()
    assert_stationary(model.coef_, slope + 0.02 * model.coef_, 0.02)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_without_a_penalty_on_distant_columns(ties):
    given = data("cox", "tall")._replace(weights=np.ones(720))
    coef = given._replace(X=given.X + 1e5).fit(cs.CoxRegressor(0, ties=ties, tol=1e-11)).coef_
    assert_allclose(gradient("cox", given, coef, None, ties=ties), 0, atol=1e-5)


def test_the_forms_of_y():
    fields = [("failed", bool), ("days", float)]
    structured = np.array(list(zip(EVENT, TIME, strict=True)), fields)
    frame = pd.DataFrame({"days": TIME, "failed": EVENT > 0})
    coef = cs.CoxRegressor().fit(X, Y).coef_
    for y in (structured, structured[["days", "failed"]], frame, Y.tolist()):
        assert_allclose(cs.CoxRegressor().fit(X, y).coef_, coef)
        assert_allclose(cs.PathCV(cs.CoxRegressor(), [0.01], 2).fit(X, y).coef_, coef)
    uncensored = cs.CoxRegressor().fit(X, np.c_[TIME, np.ones(40)]).coef_
    assert_allclose(cs.CoxRegressor().fit(X, TIME).coef_, uncensored)


@pytest.mark.parametrize("strata", [None, STRATA])
@pytest.mark.parametrize("alpha", [0.01, 0.3, 9])
def test_the_score_is_the_concordance_of_all_pairs(alpha, strata):
    model, coarse = cs.CoxRegressor(alpha).fit(X, Y), X.round()
    risk = model.predict(coarse)
    first = (TIME[:, None] < TIME) | ((TIME[:, None] == TIME) & (EVENT == 0))
    pairs = np.outer(EVENT * WEIGHTS, WEIGHTS) * first
    pairs *= strata is None or strata[:, None] == strata
    expected = np.average((1 + np.sign(risk[:, None] - risk)) / 2, weights=pairs)
    assert model.score(coarse, Y, WEIGHTS, strata=strata) == pytest.approx(expected)


@pytest.mark.parametrize("strata", [None, STRATA])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("wrap", [clone, lambda model: cs.PathCV(model, 3, 2)])
def test_survival_curves_follow_the_rule_for_ties(wrap, ties, strata):
    weights, times = WEIGHTS * (np.arange(40) % 9 > 0), np.array([3, -1, 0, 0.5, 1e3, 7])
    model = wrap(cs.CoxRegressor(ties=ties)).fit(X, Y, weights, offset=OFFSET, strata=strata)
    model = pickle.loads(pickle.dumps(model))
    risks, fails = np.exp(X @ model.coef_ + OFFSET), (weights * EVENT) > 0
    peers = np.ones((40, 40)) if strata is None else strata[:, None] == strata
    at_risk = (peers * (TIME[:, None] <= TIME)) @ (weights * risks)
    tied = peers * (TIME[:, None] == TIME) * fails
    count = np.maximum(tied.sum(axis=1), 1)
    if ties == "efron":  # the j-th of d tied events finds j / d of their risk gone
        at_risk -= np.tril(tied, -1).sum(axis=1) / count * (tied @ (weights * risks))
    jumps = fails * (tied @ weights) / count / np.where(fails, at_risk, 1)
    expected = np.exp(-risks[:, None] * ((peers * jumps) @ (TIME[:, None] <= times)))
    given = {"offset": OFFSET, "strata": strata}
    assert_allclose(model.predict_survival_function(X, times, **given), expected)
    curves = model.predict_survival_function(X, **given)
    assert_allclose([curve(times) for curve in curves], expected)
    assert_allclose(model.predict_survival_function(X, return_array=True, **given), curves)


@pytest.mark.parametrize("level", [0, 900])
def test_each_of_many_strata_has_its_own_baseline(level):
    """Some have no event, or no weight, and their offsets are too far apart for one scale."""
    strata = np.arange(40) % 13
    y = np.c_[TIME, EVENT * ~np.isin(strata, [0, 5, 12])]
    weights = WEIGHTS * (strata != 7)
    offset = level * (strata % 3 - 1)
    model = cs.CoxRegressor(ties="breslow").fit(X, y, weights, offset=offset, strata=strata)
    risk, failed = weights * np.exp(model.predict(X)), weights * y[:, 1]
    assert len(model.baselines_) == 13
    for k, (times, logs) in enumerate(model.baselines_):
        own = strata == k
        assert_allclose(times, np.unique(TIME[own & (failed > 0)]))
        jumps = [failed[own & (t == TIME)].sum() / risk[own & (t <= TIME)].sum() for t in times]
        assert_allclose(logs + offset[k], np.log(np.cumsum(jumps)), atol=1e-9)


def test_the_concordance_of_many_samples_is_somers_d():
    rng = np.random.default_rng(0)
    model, many = cs.CoxRegressor().fit(X, Y), rng.standard_normal((300, X.shape[1])).round()
    time = rng.integers(20, size=300)
    expected = (1 - somersd(time, model.predict(many)).statistic) / 2
    assert model.score(many, time) == pytest.approx(expected)


def test_whole_weights_give_the_curves_of_repeated_rows():
    counts = np.arange(40) % 4
    ours = cs.CoxRegressor().fit(X, Y, counts)
    theirs = cs.CoxRegressor().fit(X.repeat(counts, 0), Y.repeat(counts, 0))
    curves = (model.predict_survival_function(X, [0, 2, 50]) for model in (ours, theirs))
    assert_allclose(*curves, atol=1e-5)


@pytest.mark.parametrize("others", [1, 1e3, 1e5, 1e6, 1e12])
def test_a_tie_that_holds_any_share_of_the_risk(others):
    model = cs.CoxRegressor().fit(np.zeros((2, 1)), [[1, 1], [2, 0]], [5, others])
    hazard = sum(1 / (others + np.arange(1, 6)))
    assert np.exp(model.baselines_[0][1]) == pytest.approx(hazard, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"ties": "exact"}, {}, "ties"),
        ({"l1_ratio": -1}, {}, "l1_ratio"),
        ({}, {"y": Y[:, ::-1]}, "an event in y must be 0 or 1"),
        ({}, {"y": Y - [1, 0]}, "a time in y must not be negative"),
        ({}, {"y": Y * [np.nan, 1]}, "y .*NaN"),
        ({}, {"y": Y * [1, 0]}, "y has no event"),
        ({}, {"y": np.c_[Y, Y]}, "two columns"),
        ({}, {"y": np.zeros(40, "f8,f8,f8")}, "structured y"),
        ({}, {"sample_weight": 1 - EVENT}, "no event of non-zero weight"),
        ({}, {"strata": STRATA[1:]}, "strata has shape"),
        ({}, {"strata": np.where(EVENT, 1, np.nan)}, "strata has missing"),
        ({}, {"strata": pd.array(["a", None] * 20)}, "strata"),
    ],
)
def test_bad_arguments_are_named(options, given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cs.CoxRegressor(**options).fit(X, **{"y": Y} | given)


def test_bad_arguments_of_predictions_are_named():
    model = cs.CoxRegressor().fit(X, Y, strata=STRATA)
    with pytest.raises(ValueError, match="strata must be given"):
        model.predict_survival_function(X)
    with pytest.raises(ValueError, match="strata has 'z'"):
        model.predict_survival_function(X[:1], strata=["z"])
    with pytest.raises(ValueError, match="times"):
        model.predict_survival_function(X, [np.nan], strata=STRATA)
    with pytest.raises(ValueError, match="strata must be given"):
        model.score(X, Y)
    with pytest.raises(ValueError, match="no pair"):
        model.score(X, Y * [1, 0], strata="all")
