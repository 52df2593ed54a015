"""A Newton step on the variables that are away from the kinks of g."""

import numpy as np

from cdframe._types import Floats
from cdframe.atoms._shape import Jacobian, prox_jacobian, prox_slopes, smooth_interval
from cdframe.atoms._terms import Terms
from cdframe.engine._bounded import bounded_step

# Larger systems would keep Ctrl-C waiting.
MAX_SIZE = 2000
_EPS = float(np.finfo(float).eps)


def newton_cost(size: int) -> float:
    """The nominal nanoseconds of a step, without forming the Hessian."""
    return 1.5e5 + size**2 * (15 + size / 40)


class Support:
    """The entries on which g is smooth at x, where it has the given subgradient."""

    def __init__(self, g: Terms, x: Floats, subgradient: Floats, step: Floats) -> None:
        self._g, self._step, self._subgradient = g, step, subgradient
        self._v = x + g.repeat(step) * subgradient
        self._x, self._p = x, g.prox(self._v, step)
        self._slopes = prox_slopes(g, self._v, step, self._p)
        self.entries = np.flatnonzero(self._slopes)

    def newton(self, hessian: Floats, gradient: Floats) -> Floats | None:
        """New values for `entries` that lower the quadratic plus g, if the step finds any."""
        g, entries, step = self._g, self.entries, self._g.repeat(self._step)[self.entries]
        system = hessian.copy()
        _add_curvature(system, prox_jacobian(g, self._v, self._step, self._p, self._slopes), step)
        factor = _factorise(system, 1 / step, 1e-13 if g.widest == 1 else 1e-9)
        if factor is None:
            return None
        residual = gradient + self._subgradient[entries]
        if g.edges is None:
            own, x = g.take(entries), self._x[entries]
            reach = 1e15 * (np.abs(x) + step * np.abs(residual))
            lower, upper = smooth_interval(own, x, step, reach)
        else:
            lower, upper = np.full(len(entries), -np.inf), np.full(len(entries), np.inf)
        direction, _ = bounded_step(factor, residual, lower, upper, max(50, int(2e7 / system.size)))
        return self._search(direction, hessian, gradient, residual)

    def _search(
        self, direction: Floats, hessian: Floats, gradient: Floats, residual: Floats
    ) -> Floats | None:
        g, entries, before = self._g, self.entries, self._g.values(self._x)
        rounding = 8 * _EPS * np.abs(before).sum()
        for length in 0.25 ** np.arange(12):
            x = self._x.copy()
            x[entries] += length * direction
            x = g.project(x)
            d = (x - self._x)[entries]
            curve = d @ (hessian @ d) / 2
            change = gradient @ d + curve + (g.values(x) - before).sum()
            # Near the end the fall is lost in the rounding of g, and its linearisation decides.
            if change < -rounding or (change <= rounding and residual @ d + curve < 0):
                return x[entries]
        return None


def _add_curvature(system: Floats, jacobian: Jacobian, step: Floats) -> None:
    """Add g's Hessian, which is (J^-1 - I) / step for the derivative J of the prox."""
    _, block, rank, blocks = jacobian
    width = blocks.shape[1]
    if width == 1:
        system.flat[:: len(step) + 1] += (1 / np.maximum(blocks[:, 0, 0], 1e-9) - 1) / step
        return
    # The shift gives a large finite curvature to directions in which the block cannot move.
    shift, identity = 1e-6, np.eye(width)
    curvature = (1 + shift) * np.linalg.inv(blocks + shift * identity) - identity
    rows, columns = np.nonzero(block[:, None] == block)
    system[rows, columns] += curvature[block[rows], rank[rows], rank[columns]] / step[rows]


def _factorise(system: Floats, scale: Floats, ridge: float) -> Floats | None:
    """The upper Cholesky factor, with the least ridge that makes one exist."""
    for _ in range(4):
        system.flat[:: len(scale) + 1] += ridge * scale
        try:
            return np.ascontiguousarray(np.linalg.cholesky(system).T)
        except np.linalg.LinAlgError:
            ridge *= 100
    return None
