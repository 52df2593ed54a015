"""The compiled parts of the Newton steps, against SciPy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cdframe as cd
from cdframe.engine._derivative import prox_derivative_root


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
