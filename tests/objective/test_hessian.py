"""Products with the Hessian, against its closed form."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax

import cdframe as cd
from cdframe.objective._composite import Composite
from cdframe.objective._hessian import Hessian


def test_a_block_loss_has_its_whole_hessian():
    rng = np.random.default_rng(0)
    A, x, Q = rng.standard_normal((6, 4)), rng.standard_normal(4), np.diag([1.0, 0, 2, 3])
    problem = Composite.of(cd.Problem(f="logsumexp", Af=A, blocks_f=[0, 2, 6], Q=Q)._parts)
    W = block_diag(*(np.diag(p) - np.outer(p, p) for p in map(softmax, np.split(A @ x, [2]))))
    [curvature], entries = problem.curvatures(problem.at(x)), np.array([0, 2, 3])
    products = Hessian(problem, [curvature], entries)
    expected = (Q + A.T @ W @ A)[np.ix_(entries, entries)]
    assert np.array([products @ e for e in np.eye(3)]) == pytest.approx(expected, abs=1e-8)
    assert np.array([curvature.blocks().times(e) for e in np.eye(6)]) == pytest.approx(W, abs=1e-8)
