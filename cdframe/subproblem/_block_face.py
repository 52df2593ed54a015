"""The face of a g with blocks: the entries away from its kinks, and its Hessian on them."""

from __future__ import annotations

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats
from cdframe.linalg._line_search import backtrack
from cdframe.objective._shape import Jacobian, prox_jacobian, prox_slopes
from cdframe.runtime._threads import aside

# It gives a large finite curvature to directions in which x cannot move.
_SHIFT = 1e-6
_LEAST_GAIN = 0.1  # of what the slope promises, for the linear part of a step and g
_ROUNDING = 16 * EPS
_MAX_BLOCK_ENTRIES = 1e7
_SECONDS_PER_CUBE = 2e-10


class BlockHessian:
    """(J^-1 - I) / step, for the derivative J of the prox."""

    def __init__(self, jacobian: Jacobian, steps: Floats) -> None:
        _, self._block, self._rank, blocks = jacobian
        identity = np.eye(blocks.shape[1])
        seconds = _SECONDS_PER_CUBE * blocks.size * len(identity)
        inverses = aside(lambda: np.linalg.inv(blocks + _SHIFT * identity), seconds)
        self._blocks = (1 + _SHIFT) * inverses - identity
        self._blocks[self._block, self._rank] /= steps[:, None]
        self._jacobian = jacobian._replace(blocks=self._blocks)

    def diagonal(self) -> Floats:
        return self._blocks[self._block, self._rank, self._rank]

    def times(self, d: Floats) -> Floats:
        padded = np.zeros(self._blocks.shape[:2])
        padded[self._block, self._rank] = d
        product: Floats = np.einsum("kij,kj->ki", self._blocks, padded)[self._block, self._rank]
        return product

    def add_to(self, system: Floats) -> None:
        values, rows, columns = self._jacobian.triplets()
        system[rows, columns] += values


class BlockFace:
    """As `Face`, at a point where g has the given subgradient. `steps` has one length a piece."""

    smooth = False

    def __init__(
        self, g: Terms, x: Floats, gradient: Floats, subgradient: Floats, steps: Floats
    ) -> None:
        self._g, self._x, self._gradient = g, x, gradient
        v = x + g.repeat(steps) * subgradient
        p = g.prox(v, steps)
        slopes = prox_slopes(g, v, steps, p)
        size = int(np.count_nonzero(slopes))
        slopes *= size * min(g.widest, size) <= _MAX_BLOCK_ENTRIES
        self.entries = entries = slopes.nonzero()[0]
        self.residual, own = (gradient + subgradient)[entries], g.repeat(steps)[entries]
        self.blocks = BlockHessian(prox_jacobian(g, v, steps, p, slopes), own)
        self.scales, self.curvature = 1 / own, self.blocks.diagonal()
        self.lower, self.upper = np.full(len(own), -np.inf), np.full(len(own), np.inf)

    def moved(self, d: Floats) -> Floats | None:
        """x after as much of the step as keeps g near its model, which knows of no kink ahead."""
        g, before = self._g, self._g.values(self._x)
        slope, noise = float(self.residual @ d), _ROUNDING * float(np.abs(before).sum())

        def attempt(length: float) -> Floats | None:
            x = self._x.copy()
            x[self.entries] += length * d
            x = g.project(x)
            change = float(self._gradient @ (x - self._x) + (g.values(x) - before).sum())
            return x if change <= _LEAST_GAIN * length * slope + noise else None

        return backtrack(attempt)
