"""The face of g at a point, against its closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cdframe as cd
from cdframe.subproblem._face import Face


@pytest.mark.parametrize("seed", range(5))
def test_the_face_of_the_l1_norm(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(30) * (rng.random(30) < 0.4)
    gradient, diagonal = rng.standard_normal(30), 1 + rng.random(30)
    gradient = np.where(x != 0, 0.3 * gradient - 0.7 * np.sign(x), gradient)
    face = Face(cd.Problem(N=30, g="abs", cg=0.7)._parts.g, x, gradient, np.zeros(1), diagonal)
    face.describe(lambda off_kinks: 30)
    sign = np.where(x != 0, np.sign(x), -np.sign(gradient) * (abs(gradient) > 0.7))
    v = x - gradient / diagonal
    change = diagonal * (np.sign(v) * np.maximum(abs(v) - 0.7 / diagonal, 0) - x) ** 2
    assert face.violation == pytest.approx(change.sum())
    [entries] = np.nonzero((x != 0) | (change > change[x != 0].mean()))
    assert len(entries) > np.count_nonzero(x)
    assert list(face.entries) == list(entries) and not face.smooth
    assert_allclose(face.residual, (gradient + 0.7 * sign)[entries], atol=1e-7)
    assert_allclose(face.curvature, 0, atol=1e-6)
    assert_allclose(face.lower, np.where(sign > 0, -x, -np.inf)[entries], atol=1e-9)
    assert_allclose(face.upper, np.where(sign < 0, -x, np.inf)[entries], atol=1e-9)
