"""The compiled parts of the Newton steps, against SciPy and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cdframe as cd
from cdframe.engine._derivative import prox_derivative_root
from cdframe.linalg._kkt import Kkt
from cdframe.linalg._triplets import Triplets
from cdframe.matrix import StoredMatrix


def test_the_root_of_a_group_prox_derivative():
    rng, width, step = np.random.default_rng(0), 4, 2.0
    g = cd.Problem(N=24, g="norm2", blocks=np.arange(0, 25, width))._parts.g
    v, matrix, expected = rng.standard_normal(24), rng.standard_normal((24, 3)), np.zeros((3, 3))
    norms = np.linalg.norm(v.reshape(-1, width), axis=1)
    assert 0 < (norms > step).sum() < len(norms)
    for u, norm, B in zip(v.reshape(-1, width), norms, matrix.reshape(-1, width, 3), strict=True):
        if norm > step:
            jacobian = (1 - step / norm) * np.eye(width) + step * np.outer(u, u) / norm**3
            expected += step * B.T @ jacobian @ B
    root = prox_derivative_root(g, v, np.full(6, step), matrix, np.empty_like(matrix))
    assert_allclose(root.T @ root, expected, atol=1e-5)


def test_pieces_out_of_range_are_refused():
    g = cd.Problem(N=4, g="norm2", blocks=[0, 2, 4])._parts.g
    with pytest.raises(IndexError, match="no piece 2 among 2"):
        g.take(np.array([2]))


def test_the_ordering_allows_for_the_blocks_of_the_weights():
    """Isotropic total variation, whose weights tie each pixel's two differences together."""
    line, steps = sp.eye_array(24), sp.eye_array(24, k=1) - sp.eye_array(24)
    pairs = np.arange(2 * 576).reshape(2, -1).T.ravel()
    A = sp.vstack([sp.kron(steps, line), sp.kron(line, steps)], "csr")[pairs]
    W = sp.kron(sp.eye_array(576), [[2.0, 1.0], [1.0, 2.0]], "coo")
    target, costs = np.cos(np.arange(576)), []
    for rows in (np.arange(1152), np.arange(1152) // 2):
        kkt = Kkt(576, None, [StoredMatrix(A, "A")], np.r_[np.arange(576), 576 + rows])
        d = kkt.factorise(Triplets.diagonal(np.ones(576)), Triplets(W.data, W.row, W.col))(target)
        np.testing.assert_allclose(d + A.T @ (W @ (A @ d)), target, atol=1e-10)
        costs.append(kkt.cost)
    assert costs[1] < 0.8 * costs[0]
