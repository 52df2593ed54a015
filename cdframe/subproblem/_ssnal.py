"""Semismooth Newton steps in the space of the rows, for a wide support or a wide block.

A step is one of the proximal point method, on <gradient, d> + |B d|^2 / 2 + g(x + d). For a guess u
of B d, the best d is a prox, and Newton's method solves u = B d(u) with systems of B's height. The
support may change freely on the way (Li, Sun and Toh, SIAM J. Optim. 28, 2018).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.engine._derivative import PROX_PROBE, prox_derivative_root
from cdframe.engine._slab import slab
from cdframe.linalg._factorise import LEAST_RIDGE, factorise
from cdframe.linalg._line_search import slope_root
from cdframe.matrix import StoredMatrix
from cdframe.objective._composite import Composite
from cdframe.runtime._costs import (
    CALL_OVERHEAD,
    DENSE_ENTRY_COST,
    MAX_FACTORED,
    NARROW_BLOCK,
    VECTOR_ENTRY_COST,
    ssnal_iteration_cost,
)

_ITERATIONS = 12
_ITERATION_PASSES = 6  # over all columns, in an iteration with its line search
# The step's length, over that of a coordinate step, starts at this and changes tenfold.
_FIRST_REACH = 100.0
_MOVING_PER_ROW = 2  # variables, from which these steps are taken
_MAX_ROOT_ENTRIES = 1 << 20


class Ssnal:
    """Takes the steps on one model after another, and learns how long they can be."""

    def __init__(self) -> None:
        self._reach, self._rows = _FIRST_REACH, 0
        self._root: _Root | None = None

    def begin(self, problem: Composite, weights: list[Floats]) -> None:
        """Go on to the model with these curvatures."""
        self._problem, self._weights = problem, weights
        self._root, self._rows = None, sum(loss.matrix.shape[0] for loss in problem.losses)

    def suits(self, problem: Composite, moving: int) -> bool:
        """Whether a Newton step on so many variables is best taken in the space of the rows."""
        g, rows = problem.g, self._rows
        if g.widest > NARROW_BLOCK:  # a sweep is then a plain proximal gradient step
            return (self._reach >= 1 and g.size <= MAX_FACTORED) or self._fits(problem, 4)
        return rows < moving / _MOVING_PER_ROW and g.widest <= rows and self._fits(problem, 1)

    def _fits(self, problem: Composite, room: int) -> bool:
        small = 0 < self._rows * problem.g.size <= room * _MAX_ROOT_ENTRIES
        return small and problem.Q is None and self._reach >= 1

    def iteration_cost(self, moving: int) -> float:
        """In nominal nanoseconds."""
        g = self._problem.g
        if g.widest <= NARROW_BLOCK:
            passes = (
                _ITERATION_PASSES * g.size * (DENSE_ENTRY_COST * self._rows + VECTOR_ENTRY_COST)
            )
            return ssnal_iteration_cost(self._rows, moving) + passes
        rows = g.size if self._problem.Q is not None else min(self._rows, g.size)
        return ssnal_iteration_cost(rows, moving) + rows * (
            CALL_OVERHEAD + VECTOR_ENTRY_COST * g.size
        )

    def step(
        self, g: Terms, x: Floats, gradient: Floats, curvatures: Floats
    ) -> tuple[Floats | None, int]:
        """Return a point that is lower than x, if one is found, and the iterations spent."""
        if self._root is None:
            self._root = _Root(self._problem, self._weights)
            self._reach = max(self._reach / 100, min(self._reach, _FIRST_REACH))
        steps = self._reach / curvatures
        step = _Step(self._root, g, x, gradient, steps)
        values = step.solve()
        if values is None:
            self._reach /= 10
        elif step.iterations <= 4 and self._reach < 1e8:
            self._reach *= 10
        return values, step.iterations


class _Root:
    """B, where B'B is the losses' Hessian. `dense` is its transpose, in C order."""

    def __init__(self, problem: Composite, weights: list[Floats]) -> None:
        size, parts = problem.g.size, []
        if problem.Q is not None or sum(loss.matrix.shape[0] for loss in problem.losses) > size:
            hessian = problem.hessian(weights, np.arange(size)).copy()
            diagonal = hessian.diagonal()
            factor = factorise(
                hessian, np.where(diagonal > 0, diagonal, diagonal.max() or 1.0), LEAST_RIDGE
            )
            parts.append(np.zeros((size, 1)) if factor is None else factor.T)
        for loss, w in () if parts else zip(problem.losses, weights, strict=True):
            parts.append(slab(loss.matrix.columns(), False, 0, loss.matrix.shape[0]).T)
            parts[-1] *= np.sqrt(w)
        self.dense = np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))
        self.matrix, self.spare = StoredMatrix.trusted(self.dense.T), np.empty_like(self.dense)


class _Guess(NamedTuple):
    u: Floats
    argument: Floats
    target: Floats  # x + d(u)
    residual: Floats  # B d - u, the gradient of the dual


class _Step:
    """`steps` has the length of the proximal step for each piece."""

    def __init__(self, root: _Root, g: Terms, x: Floats, gradient: Floats, steps: Floats) -> None:
        self._root, self._g, self._x, self._gradient = root, g, x, gradient
        self._steps, self._entry_steps = steps, g.repeat(steps)
        self.iterations = 0

    def solve(self) -> Floats | None:
        """A point that is lower than x, if the iterations reach one."""
        guess = self._at(np.zeros(self._root.matrix.shape[0]))
        while self.iterations < _ITERATIONS:
            self.iterations += 1
            guess = self._search(guess, self._direction(guess))
            d = guess.target - self._x
            # The model falls by at least |d|^2 / step + |u|^2 / 2 - |residual|^2 / 2.
            if guess.residual @ guess.residual <= d @ (d / self._entry_steps) + guess.u @ guess.u:
                return guess.target
        return None

    def _at(self, u: Floats) -> _Guess:
        argument = self._x - self._entry_steps * (self._gradient + self._root.matrix.rmatvec(u))
        target = self._g.prox(argument, self._steps)
        return _Guess(u, argument, target, self._root.matrix.matvec(target - self._x) - u)

    def _direction(self, guess: _Guess) -> Floats:
        dense, spare = self._root.dense, self._root.spare
        if self._g.widest <= NARROW_BLOCK:
            half = prox_derivative_root(self._g, guess.argument, self._steps, dense, spare)
            system = half.T @ half
        else:
            system = self._by_differences(guess)
        system.flat[:: len(system) + 1] += 1
        try:
            return np.asarray(np.linalg.solve(system, guess.residual), np.float64)
        except np.linalg.LinAlgError:
            return guess.residual

    def _by_differences(self, guess: _Guess) -> Floats:
        """B (step J) B', for the derivative J of the prox, from one difference per row of B."""
        dense, images = self._root.dense, self._root.spare
        size = PROX_PROBE * float(np.abs(guess.argument).max() or 1.0)
        for k, row in enumerate(dense.T):
            probe = self._entry_steps * row
            length = size / float(np.abs(probe).max() or 1.0)
            images[:, k] = (
                self._g.prox(guess.argument + length * probe, self._steps) - guess.target
            ) / length
        moving = images.any(axis=1)
        system: Floats = dense[moving].T @ images[moving]
        return (system + system.T) / 2

    def _search(self, start: _Guess, direction: Floats) -> _Guess:
        """Go to about where the dual's slope along the direction vanishes, or the whole way."""
        guess = start

        def slope(length: float) -> float:
            nonlocal guess
            guess = self._at(start.u + length * direction)
            return -float(guess.residual @ direction)

        if (first := -float(start.residual @ direction)) < 0:
            slope_root(slope, first, longest=1)
        return guess
