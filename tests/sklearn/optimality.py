"""Data for each family of models, and their losses and optimality conditions in plain NumPy."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import cdframe.sklearn as cs

# Each takes its own route: to rounding, by quasi-Newton steps, and through working sets.
SHAPES = {"tiny": (40, 6), "tall": (720, 6), "wide": (45, 120)}
POWERS = {"poisson": 1, "tweedie": 1.5, "gamma": 2}
FAMILIES = ["squares", "tasks", "logistic", "multinomial", *POWERS, "cox"]

shapes = pytest.mark.parametrize("shape", SHAPES)
storages = pytest.mark.parametrize("store", [np.asarray, sp.csr_array], ids=["dense", "sparse"])


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray

    def take(self, rows):
        return Data(*(part[rows] for part in self))

    def fit(self, model, store=np.asarray, **more):
        return model.fit(store(self.X), self.y, self.weights, offset=self.offset, **more)


@cache
def data(family, shape="tiny"):
    """The arrays are shared, and so read-only."""
    rng, (rows, size) = np.random.default_rng(0), SHAPES[shape]
    X = (rng.standard_normal((rows, size)) + 0.5) * (rng.random((rows, size)) < 0.7)
    X[:, 1] = 3 + rng.standard_normal(rows)
    scores = (X - X.mean(axis=0))[:, :3] @ [[0.9, -0.6, 0], [-0.7, 0, 0.8], [0.4, 0.9, -0.5]]
    noisy, mean = scores + rng.standard_normal((rows, 3)), np.exp(scores[:, 0])
    y = {
        "squares": 2 + noisy[:, 0],
        "tasks": 2 + noisy,
        "logistic": (noisy[:, 0] > 0).astype(int),
        "multinomial": noisy.argmax(axis=1),
        "poisson": rng.poisson(mean).astype(float),
        "tweedie": rng.gamma(rng.poisson(mean), 1.0),
        "gamma": rng.gamma(2, mean),
        # Ties, and times of 0.
        "cox": np.c_[np.floor(4 * rng.exponential(1 / mean)), rng.random(rows) < 0.7],
    }[family]
    offset = 0.3 * rng.standard_normal((rows, 3) if family in ("tasks", "multinomial") else rows)
    made = Data(X, y, 0.3 + rng.random(rows), offset)
    for array in made:
        array.flags.writeable = False
    return made


def net(family, alpha=0.05, total=1.0, **options):
    """The family's elastic net, for weights that add up to `total`."""
    options = {"l1_ratio": 1.0} | options
    if family in ("logistic", "multinomial"):
        return cs.LogisticRegression(C=1 / (alpha * total), **options)
    if family in POWERS:
        return cs.TweedieRegressor(power=POWERS[family], alpha=alpha, **options)
    kinds = {"squares": cs.ElasticNet, "tasks": cs.MultiTaskElasticNet, "cox": cs.CoxRegressor}
    return kinds[family](alpha, **options)


def partial_likelihood(y, scores, weights, ties="efron", strata=0):
    """Minus its logarithm, and the gradient of that, from one risk set at a time."""
    (time, event), risks, strata = y.T, weights * np.exp(scores), np.broadcast_to(strata, len(y))
    value, gradient = -(weights * event) @ scores, -weights * event
    for stratum, moment in set(zip(strata[event > 0], time[event > 0], strict=True)):
        at_risk = (strata == stratum) & (time >= moment)
        failed = at_risk & (time == moment) & (event > 0)
        for k in range(failed.sum()):
            left = risks * (at_risk - failed * (ties == "efron") * k / failed.sum())
            value += weights[failed].mean() * np.log(left.sum())
            gradient += weights[failed].mean() * left / left.sum()
    return value, gradient


def slopes(family, y, scores, weights, **cox):
    """The derivatives of the mean loss by the scores, which have a column each."""
    if family == "cox":
        return partial_likelihood(y, scores[:, 0], weights, **cox)[1][:, None] / weights.sum()
    y = y.reshape(len(y), -1)
    if family in POWERS:
        each = np.exp((1 - POWERS[family]) * scores) * (np.exp(scores) - y)
    elif family == "multinomial":
        each = softmax(scores, axis=1) - (y == np.arange(scores.shape[1]))
    else:
        each = (expit(scores) if family == "logistic" else scores) - y
    return each * weights[:, None] / weights.sum()


def gradient(family, given, coef, intercept, **cox):
    """That of the mean loss, with a row for each score. An intercept must be optimal."""
    scores = given.X @ np.atleast_2d(coef).T + given.offset.reshape(len(given.X), -1)
    found = slopes(
        family, given.y, scores + (0 if intercept is None else intercept), given.weights, **cox
    )
    assert intercept is None or abs(found.sum(axis=0)).max() < 1e-5
    return found.T @ given.X


def sizes(family, coef):
    """What the l1 part penalises."""
    return np.linalg.norm(coef, axis=0) if family == "tasks" else abs(coef)


def assert_stationary(coef, slope, l1, lower=-np.inf, upper=np.inf, family=None, atol=2e-5):
    """A proximal gradient step leaves the coefficients where they are."""
    coef = np.atleast_2d(coef)
    moved = coef - slope
    shrunk = moved * np.maximum(1 - l1 / np.maximum(sizes(family, moved), 1e-300), 0)
    assert_allclose(shrunk.clip(lower, upper), coef, atol=atol, rtol=0)


def assert_same(ours, theirs, atol=1e-5):
    assert ours.coef_.shape == theirs.coef_.shape
    assert_allclose(ours.coef_, theirs.coef_, atol=atol)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=10 * atol)


def deviations(X, weights):
    return np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal())
