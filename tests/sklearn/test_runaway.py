"""A coefficient without a finite value is named, and a saturated model ends its path."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from optimality import data, net, storages

import cdframe.sklearn as cs

LEVELS = np.minimum(np.arange(720) // 12, 1 + np.arange(720) % 3)
DUMMIES, OTHERS = np.eye(4)[LEVELS], data("poisson", "tall").X[:, :2]
families = pytest.mark.parametrize(
    "family", ["logistic", "multinomial", "poisson", "tweedie", "cox"]
)

pytestmark = pytest.mark.filterwarnings("error")


def without_events(family):
    """In the first level."""
    y = data(family, "tall").y.copy()
    y[(LEVELS == 0, 1) if family == "cox" else LEVELS == 0] = 0
    return y


@storages
@families
@pytest.mark.parametrize("tol", [None, 1e-3])
def test_a_level_without_events(family, tol, store):
    model = net(family, penalty_factors=[1, 0, 0], standardize=True, tol=tol)
    with pytest.warns(UserWarning, match="no finite coefficient to column 2 of X"):
        model.fit(store(np.c_[OTHERS, DUMMIES[:, 0]]), without_events(family))


@families
def test_a_reference_level_without_events(family):
    frame = pd.DataFrame(np.c_[OTHERS, DUMMIES[:, 1:]], columns=list("uvabc"))
    with pytest.warns(UserWarning, match="column 'a', 'b', 'c' of X"):
        cs.fit_path(net(family), frame, without_events(family), [0, 0.1])


@families
def test_a_bound_or_a_penalty_holds_it(family):
    X, y = np.c_[OTHERS, DUMMIES[:, 0]], without_events(family)
    net(family, penalty_factors=0, bounds=(-40, 40)).fit(X, y)
    net(family, 1e-6, 720).fit(X, y)


def test_strong_effects_and_repeated_columns_are_finite():
    rng = np.random.default_rng(0)
    X = rng.standard_t(1.5, (400, 2))
    y = X @ [4, -3] + rng.logistic(size=400) > 0
    model = cs.LogisticRegression(C=np.inf).fit(X[:, [0, 1, 0]], y)
    assert np.ptp(model.decision_function(X[:, [0, 1, 0]])) > 100


def test_a_saturated_model_ends_the_path():
    rng = np.random.default_rng(4)
    X = rng.standard_normal((30, 20))
    y, alphas = np.c_[rng.exponential(np.exp(X[:, 0])), rng.random(30) < 0.5], [0.01, 0.5, 0.03]
    with pytest.warns(UserWarning, match="saturates at alpha=0.03|no finite") as caught:
        coef = cs.fit_path(cs.Reweighted(cs.CoxRegressor()), X, y, alphas).coef
    assert len(caught) == 2 and not coef[1].any()
    assert_allclose(coef[0], coef[2])
    scores = X @ coef[0]
    for time, score in zip(y[y[:, 1] == 1, 0], scores[y[:, 1] == 1], strict=True):
        assert np.exp(scores[y[:, 0] >= time] - score).sum() < 1.001
