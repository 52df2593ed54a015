"""Quasi-Newton steps along the path of a tall problem, at one gradient each.

The Hessian in all variables lasts from one weight of g to the next. It follows the loss by the
update of Broyden, Fletcher, Goldfarb and Shanno where a new factor is cheap, and is formed afresh
once its errors have cost as much as that would.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cdframe.base._types import Floats
from cdframe.matrix import StoredMatrix
from cdframe.objective._composite import Composite, Point
from cdframe.objective._hessian import Hessian
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import GRADIENT_ENTRY_COST, factoring_cost
from cdframe.subproblem._factor import forming_cost
from cdframe.subproblem._prox_newton import ProxNewton, SolverHistory
from cdframe.subproblem._quadratic_model import InnerTolerance

_TALL = 10  # rows for each variable. With fewer, the Hessian changes too quickly
_MOST_FORMING = 50  # steps that forming it may cost
_MOST_STEPS = 12
_FRESH_STEPS = 3  # that a weight may take even with a new Hessian
_TRUSTED = 2.0  # the factor by which the curvature along a step may differ from the model's
_INNER_FALL = 1e-9  # of the squared residual, in a model


def _step_cost(problem: Composite) -> float:
    return 2 * problem.pass_cost + GRADIENT_ENTRY_COST * problem.losses[0].rows


class QuasiNewton:
    def __init__(self, problem: Composite) -> None:
        self._step_cost, self._forming = _step_cost(problem), forming_cost(problem, problem.g.size)
        self._updates = factoring_cost(problem.g.size) < 2 * self._step_cost
        self._hessian = np.zeros((0, 0))
        self._wasted, self._contraction = np.inf, 1.0
        self._last: tuple[Floats, Floats] | None = None  # a point and its gradient

    @classmethod
    def suiting(cls, problem: Composite) -> QuasiNewton | None:
        if problem.quadratic or problem.Q is not None or len(problem.losses) != 1:
            return None
        (loss,), size = problem.losses, problem.g.size
        tall = loss.rows >= _TALL * size and loss.matrix.room == np.inf
        cheap = tall and forming_cost(problem, size) <= _MOST_FORMING * _step_cost(problem)
        return cls(problem) if cheap else None

    def descend(
        self,
        problem: Composite,
        point: Point,
        gradient: Floats,
        error_of: Callable[[Floats, Floats], float],
        budget: Budget,
    ) -> Floats | None:
        """An x at which the error of x and its gradient is expected to be below 1, or None if the
        model has misled. The last gradient is left to the check."""
        (loss,), x = problem.losses, point.x
        if not self._learn(x, gradient) or self._wasted >= self._forming:
            self._form(problem, point, gradient, budget)
        error = np.inf
        for step in range(_MOST_STEPS):
            x = self._minimiser(problem, x, gradient, budget)
            budget.clock.charge(self._step_cost)
            budget.used += problem.g.count
            self._wasted += self._step_cost * (step >= _FRESH_STEPS)
            if error * self._contraction <= 1:
                self._contraction *= _TRUSTED  # so that it is measured again in time
                return x
            gradient = loss.matrix.rmatvec(loss.terms.gradient(loss.argument(x))) + problem.q
            if budget.spent or not self._learn(x, gradient):
                break
            last, error = error, error_of(x, gradient)
            if 0 < error / last < 1:
                self._contraction = error / last
            if error <= 1:
                return x
        self._wasted = np.inf
        return None

    def _form(self, problem: Composite, point: Point, gradient: Floats, budget: Budget) -> None:
        self._use(Hessian(problem, problem.curvatures(point)).dense())
        self._wasted, self._last = 0.0, (point.x, gradient)
        budget.clock.charge(self._forming)

    def _use(self, hessian: Floats) -> None:
        self._hessian, self._history = hessian, SolverHistory()
        self._matrix = StoredMatrix.trusted(np.ascontiguousarray(hessian).T)

    def _learn(self, x: Floats, gradient: Floats) -> bool:
        """Take in a gradient. Return whether the model foresaw it well enough to go on."""
        last, self._last = self._last, (x, gradient)
        if last is None:
            return False
        move, change = x - last[0], gradient - last[1]
        foreseen = self._hessian @ move
        found, modelled = float(move @ change), float(move @ foreseen)
        if abs(found) + modelled <= 1e-13 * float(np.abs(move) @ np.abs(gradient)) + 1e-300:
            return True
        if not modelled / _TRUSTED < found < modelled * _TRUSTED:
            return False
        if self._updates:
            vectors = np.array([change / found**0.5, foreseen / modelled**0.5])
            self._use(self._hessian + (vectors.T * [1, -1]) @ vectors)
        return True

    def _minimiser(self, problem: Composite, x: Floats, gradient: Floats, budget: Budget) -> Floats:
        diagonal = np.maximum(self._hessian.diagonal(), 0)
        model = Composite((), self._matrix, diagonal, gradient, problem.g, False, 0.0, x)
        start = Point(x, (), np.zeros(len(x)), 0.0, 0.0, problem.g.value(x))
        solver = ProxNewton(model, 0, self._history)
        return solver.descend(start, InnerTolerance(self.goal, self.goal), budget).x
