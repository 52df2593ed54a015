"""The models that scikit-learn lacks, against skglm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import data

import cdframe.sklearn as cs

skglm = pytest.importorskip("skglm")
pytestmark = pytest.mark.slow  # it compiles its solvers on each run


def test_cox():
    """skglm 0.5 takes Efron's rule whichever it is asked for."""
    X, y = map(np.array, data("cox", "tall")[:2])
    theirs = skglm.CoxEstimator(0.03, 0.7, tol=1e-9, max_iter=500).fit(X, y)
    assert_allclose(cs.CoxRegressor(0.03, 0.7).fit(X, y).coef_, theirs.coef_, atol=1e-4)


def test_mcp_where_it_is_convex():
    X, y = map(np.array, data("squares", "tall")[:2])
    theirs = skglm.MCPRegression(0.2, 3, tol=1e-10).fit(X, y)
    assert_allclose(cs.Reweighted(cs.Lasso(0.2)).fit(X, y).coef_, theirs.coef_, atol=1e-4)


def test_poisson():
    X, y = map(np.array, data("poisson", "tall")[:2])
    parts = skglm.datafits.Poisson(), skglm.penalties.L1(0.1), skglm.solvers.ProxNewton(tol=1e-10)
    theirs = skglm.GeneralizedLinearEstimator(*parts).fit(X, y)
    assert_allclose(
        cs.PoissonRegressor(alpha=0.1, l1_ratio=1).fit(X, y).coef_, theirs.coef_, atol=1e-4
    )
