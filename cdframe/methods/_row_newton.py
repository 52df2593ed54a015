"""Semismooth Newton steps in the space of the rows, for a model with far more variables than rows.

A step is one of the proximal point method, on <gradient, d> + |B d|^2 / 2 + g(x + d). For a guess u
of B d, the best d is a prox, and Newton's method solves u = B d(u) with systems of B's height. The
support may change freely on the way (Li, Sun and Toh, SIAM J. Optim. 28, 2018).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe._types import Floats
from cdframe.atoms._terms import Terms
from cdframe.engine._derivative import prox_derivative_times

_ITERATIONS = 12
# The step's length, over that of a coordinate step, starts at this and changes tenfold.
FIRST_REACH = 100.0


def iteration_cost(rows: int, size: int) -> float:
    """The nominal nanoseconds of one Newton iteration on a support of this size."""
    return 1e5 + rows**2 * (10 + rows / 50 + size / 20)


class _Guess(NamedTuple):
    u: Floats
    argument: Floats
    target: Floats  # x + d(u)
    residual: Floats  # B d - u, the gradient of the dual


class RowNewton:
    """`root` is B' in C order, and `steps` has the length of the proximal step for each piece."""

    def __init__(self, root: Floats, g: Terms, x: Floats, gradient: Floats, steps: Floats) -> None:
        self._root, self._g, self._x, self._gradient = root, g, x, gradient
        self._steps, self._entry_steps = steps, g.repeat(steps)
        self.iterations = 0

    def solve(self) -> Floats | None:
        """A point that is lower than x, if the iterations reach one."""
        guess = self._at(np.zeros(self._root.shape[1]))
        while self.iterations < _ITERATIONS:
            self.iterations += 1
            guess = self._search(guess, self._direction(guess))
            d = guess.target - self._x
            # The model falls by at least |d|^2 / step + |u|^2 / 2 - |residual|^2 / 2.
            if guess.residual @ guess.residual <= d @ (d / self._entry_steps) + guess.u @ guess.u:
                return guess.target
        return None

    def _at(self, u: Floats) -> _Guess:
        argument = self._x - self._entry_steps * (self._gradient + self._root @ u)
        target = self._g.prox(argument, self._steps)
        return _Guess(u, argument, target, (target - self._x) @ self._root - u)

    def _direction(self, guess: _Guess) -> Floats:
        rows, images = prox_derivative_times(self._g, guess.argument, self._steps, self._root)
        system = self._root[rows].T @ images
        system.flat[:: len(system) + 1] += 1
        try:
            return np.asarray(np.linalg.solve(system, guess.residual), np.float64)
        except np.linalg.LinAlgError:
            return guess.residual

    def _search(self, start: _Guess, direction: Floats) -> _Guess:
        """Go to about where the dual's slope along the direction vanishes, or the whole way."""
        first = rising = float(start.residual @ direction)
        low, high = 0.0, 1.0
        guess = self._at(start.u + direction)
        slope = falling = float(guess.residual @ direction)
        for _ in range(12):
            if falling >= 0 or not abs(slope) > 0.2 * first:
                break
            length = low + (high - low) * max(rising / (rising - falling), 0.2)
            guess = self._at(start.u + length * direction)
            slope = float(guess.residual @ direction)
            if slope > 0:
                low, rising = length, slope
            else:
                high, falling = length, slope
        return guess
