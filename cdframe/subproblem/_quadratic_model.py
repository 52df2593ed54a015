"""Sweeps on a quadratic model of the smooth part, plus g."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.engine._anderson import Anderson
from cdframe.engine._descent import Descent
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Shuffle, neighbours
from cdframe.engine._state import State
from cdframe.engine._steps import flat_curvature
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss, LossValue
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.subproblem._ssnal import Ssnal

ANDERSON_MEMORY = 7
_SHUFFLED_EPOCHS = 15
_STALE = 0.1  # a model is kept while the curvatures stay this close
_SPARE_FALL = 1e-2  # how much further than the forcing term asks spare work may go


class InnerTolerance(NamedTuple):
    """When to stop, in terms of an epoch's change.

    `rough` must be reached; `fine` is pursued as long as that costs less than `spare_work`. Where a
    step can tell the duality gap, a positive `gap`, relative to the objective, is the goal instead.
    """

    rough: float
    fine: float
    spare_work: float = 0.0
    gap: float = 0.0


class Outcome(NamedTuple):
    """Where the sweeps ended, and the change of their first and their last epoch."""

    x: Floats
    first_change: float
    last_change: float
    interrupted: bool = False  # for a step of another kind


def row_weights(loss: Loss, at_z: LossValue, floor: Floats | None) -> Floats:
    """The diagonal curvature of a model, which is at least the floor."""
    curvature, terms = at_z.curvature, loss.terms
    if floor is None:
        return curvature
    if terms.edges is not None and len(curvature) > 1:
        # One curvature per block keeps the steps out of directions in which the loss is flat.
        curvature = terms.repeat(np.sqrt(terms.sums(curvature**2) / np.diff(terms.edges)))
    return np.maximum(curvature, floor)


def are_close(weights: list[Floats], others: list[Floats]) -> bool:
    pairs = zip(weights, others, strict=True)
    return all(new is old or (np.abs(new - old) <= _STALE * old).all() for new, old in pairs)


class QuadraticModel:
    """The problem with its losses' curvatures frozen at `weights`."""

    def __init__(self, problem: Composite, weights: list[Floats], seed: int, ssnal: Ssnal) -> None:
        self.problem, self.weights, self._ssnal = problem, weights, ssnal
        self._metric: Metric | None = None
        # Fresh permutations are best at first, and always on box-constrained duals. Later,
        # extrapolation gains more, and it needs an order that repeats.
        boxed = "indicator" in problem.g.atoms.traits and problem.g.widest == 1
        together = neighbours(problem.g.count, problem.pass_cost)
        self._selection = Shuffle(seed, math.inf if boxed else _SHUFFLED_EPOCHS, together)
        self._diagonal = problem.diagonal(weights)
        ssnal.begin(problem, weights)

    def minimise(
        self,
        point: Point,
        goal: InnerTolerance,
        forcing: float,
        budget: Budget,
        patience: Callable[[int], float],
    ) -> Outcome:
        """Stop at the goal, or when the next epoch's change would be about `forcing` times the
        first one's. `patience` takes the number of entries that move, and gives the work after
        which another kind of step is due."""
        clock, ssnal = budget.clock, self._ssnal
        state, anderson, x = self._start(point, clock)
        descent, begun, since = self.descent, clock.work, clock.work
        first, target, work = None, goal.fine, 0.0
        while True:
            updates = descent.updates
            met = descent.run(target, budget.updates - budget.used, work)
            budget.used += descent.updates - updates
            change = descent.change
            if not change < math.inf:
                return Outcome(x, math.nan, math.nan)
            first = change if first is None else first
            enough, rounding = 4 * forcing * first, EPS**2 * float((self._diagonal * x) @ x)
            rough, spare = max(goal.rough, enough, rounding), begun + goal.spare_work - clock.work
            target = max(goal.fine, _SPARE_FALL * enough, rounding) if spare > 0 else rough
            if (met and change <= target) or (change == first <= target) or budget.spent:
                return Outcome(x, first, change)
            by_rows = ssnal.suits(self.problem, descent.moved)
            cost = ssnal.iteration_cost(descent.moved) if by_rows else patience(descent.moved)
            work = cost - (clock.work - since)
            if change <= rough and cost > spare:  # then nothing is begun that costs more
                work = math.inf
            elif work <= 0 and not by_rows:
                return Outcome(x, first, change, interrupted=True)
            elif work <= 0:
                everything = np.arange(len(x))
                values, iterations = ssnal.step(
                    self.problem.g, x, state.gradient(everything), self.curvatures
                )
                clock.charge(iterations * cost)
                if values is not None:
                    state.move(everything, values)
                    anderson.restart()
                since, work = clock.work, cost
            work = min(work, budget.work, spare if spare > 0 else math.inf)

    def _start(self, point: Point, clock: WorkClock) -> tuple[State, Anderson, Floats]:
        problem, x = self.problem, point.x.copy()
        linear = np.empty(len(x))
        linear[:] = problem.q if point.Qx is None else problem.q + point.Qx
        losses = [
            (loss.matrix.columns(), w, at_z.gradient.copy())
            for loss, w, at_z in zip(problem.losses, self.weights, point.loss_values, strict=True)
        ]
        Q = None if problem.Q is None else problem.Q.columns()
        state = State(problem.g, x, linear, Q, losses)
        self._metric = metric = self._metric or Metric(state, self._diagonal, clock)
        if metric.has_flat:
            metric.lend(flat_curvature(problem.g, x, state.gradient(np.arange(len(x))), problem.q))
        self.curvatures, anderson = metric.curvatures, Anderson(state, ANDERSON_MEMORY)
        self.descent = Descent(state, metric, self._selection, anderson, clock, eager=True)
        return state, anderson, x
