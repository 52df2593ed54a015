"""Large losses of blocks, whose Newton steps start from the diagonal of their curvature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import cdframe as cd


@pytest.mark.parametrize("g", ["abs", "square", "zero"])
@pytest.mark.parametrize(("width", "shared"), [(4000, 0), (4, 0), (2, 100)])
def test_the_solution_is_stationary(width, shared, g):
    """What the rows of a block share is in the diagonal, but not in the Hessian."""
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((4000, 40)), rng.standard_normal(4000)
    A += shared * rng.standard_normal((4000 // width, 40)).repeat(width, axis=0)
    q = -A.T @ softmax(rng.standard_normal((4000 // width, width)), axis=1).ravel()
    weight, edges = 0.02 * np.sqrt(4000 / width), np.arange(0, 4001, width)
    problem = cd.Problem(f="logsumexp", Af=A, bf=b, blocks_f=edges, q=q, g=g, cg=weight)
    result = cd.solve(problem, tol=1e-12)
    x = result.x
    slope = q + A.T @ softmax((A @ x - b).reshape(-1, width), axis=1).ravel()
    own = {"square": 2 * weight * x, "zero": 0 * x}
    own["abs"] = np.where(x, weight * np.sign(x), -slope.clip(-weight, weight))
    assert result.status == "optimal" and x.any()
    assert_allclose(slope, -own[g], atol=1e-3 * weight)
