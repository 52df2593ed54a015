"""The factor that gains and loses variables, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cdframe.linalg._cholesky import Cholesky
from cdframe.linalg._factorise import Precision


def definite(rng, size):
    A = rng.standard_normal((size + 3, size))
    return A.T @ A


@pytest.mark.parametrize("seed", range(5))
def test_updates_give_the_factor_of_the_variables_held(seed):
    rng = np.random.default_rng(seed)
    H, target, factor = definite(rng, 40), rng.standard_normal(40), Cholesky()
    for _ in range(6):
        wanted = rng.random(40) < 0.6
        factor.renumber(np.where(wanted[factor.order], factor.order, -1))
        for j in rng.permutation(np.setdiff1d(np.flatnonzero(wanted), factor.order)):
            factor.append(j, H[j], H[j, j], 0.0)
        expected = np.zeros(40)
        expected[wanted] = np.linalg.solve(H[np.ix_(wanted, wanted)], target[wanted])
        assert_allclose(factor.solve(target), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_bounded_step_is_stationary_off_its_bounds(seed):
    rng = np.random.default_rng(seed)
    H, gradient = definite(rng, 12), 3 * rng.standard_normal(12)
    lower, upper = -rng.random(12), np.where(rng.random(12) < 0.5, np.inf, 0.3)
    factor = Cholesky(np.linalg.cholesky(H).T)
    d = factor.bounded_step(gradient, lower, upper, 50)
    free = (lower < d) & (d < upper)
    assert 0 < free.sum() < 12 and sorted(factor.order) == list(np.flatnonzero(free))
    assert ((d == lower) | (d == upper) | free).all()
    assert_allclose((gradient + H @ d)[free], 0, atol=1e-10)
    assert d @ (gradient + H @ d / 2) < 0


@pytest.mark.parametrize("size", [1, 3, 4, 9, 38])
@pytest.mark.parametrize("count", [1, 2, 4, 10, 23])
def test_several_right_hand_sides(size, count):
    rng = np.random.default_rng(size)
    H, targets = definite(rng, size), rng.standard_normal((size, count))
    found = Cholesky(np.linalg.cholesky(H).T).solve(targets.ravel(), count)
    assert_allclose(found, np.linalg.solve(H, targets).ravel(), atol=1e-9)


@pytest.mark.parametrize(
    ("likeness", "unit", "asked"),
    [(0.5, 1, [True, True]), (1 - 1e-6, 1, [True, False, False]), (0.5, 1e30, [False, False])],
)
def test_single_precision_is_used_only_while_it_will_do(likeness, unit, asked):
    H, calls, precision = unit * np.array([[1, likeness], [likeness, 1]]), [], Precision(True)
    for _ in range(2):
        R = precision.factor(lambda single: calls.append(single) or H.copy(), H[0, [0, 0]], 0.0)
        assert_allclose(R.T @ R, H)
    assert calls == asked
