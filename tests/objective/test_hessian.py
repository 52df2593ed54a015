"""Products with the Hessian, against its closed form."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.special import softmax

import cdframe as cd
from cdframe.matrix import StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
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
    assert np.array([curvature.times(e) for e in np.eye(6)]) == pytest.approx(W, abs=1e-8)


@pytest.mark.parametrize("store", [np.ascontiguousarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("entries", [np.arange(60), np.arange(1, 60, 3), np.arange(7, 60)])
def test_a_softmax_of_several_outputs(store, entries):
    rng = np.random.default_rng(0)
    X, x, weights = rng.standard_normal((4000, 20)), rng.standard_normal(60), rng.random(4000)
    matrix = KroneckerMatrix(StoredMatrix(store(X), "X"), 3)
    given = cd.Problem(f="logsumexp", Af=matrix, cf=weights, blocks_f=3 * np.arange(4001))
    problem, p = Composite.of(given._parts), softmax(X @ x.reshape(20, 3), axis=1)
    W = weights[:, None, None] * p[:, :, None] * (np.eye(3) - p[:, None, :])
    expected = np.einsum("ij,iab,ik->jakb", X, W, X, optimize=True).reshape(60, 60)
    expected = expected[np.ix_(entries, entries)]
    hessian = Hessian(problem, problem.curvatures(problem.at(x)), entries)
    assert hessian @ x[entries] == pytest.approx(expected @ x[entries])
    assert hessian.dense() == pytest.approx(expected, abs=1e-10)
