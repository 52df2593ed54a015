"""Follows the solution of a problem without h as the weight of g changes."""

from __future__ import annotations

import math
import time
from itertools import count
from typing import NamedTuple

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.methods.composite._compression import Compression, compress
from cdframe.methods.composite._dual_route import dual_sweeps_cost
from cdframe.methods.composite._homotopy import Homotopy
from cdframe.methods.composite._quasi_newton import QuasiNewton
from cdframe.methods.composite._rounds import Rounds, rounds_cost
from cdframe.objective._composite import Composite
from cdframe.objective._data_scale import DataScale
from cdframe.objective._parts import Parts
from cdframe.objective._prox_gradient import Candidates
from cdframe.objective._start import starting_point
from cdframe.results._result import Record, Status
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.runtime._deadline import until_deadline
from cdframe.stopping._run import Run, Settings
from cdframe.stopping._unpenalised import Unpenalised
from cdframe.subproblem._working_set import WorkingSet

_ROUNDING_SHARE = 0.1  # of tol, left for the error of a compressed loss
# Up to this ratio of two weights, most pieces that start to move were candidates at the first.
_SMALL_STEP = 1.5


def weighted(g: Terms, factor: float) -> Terms:
    return g.replace(weight=factor * g.weight)


class Solution(NamedTuple):
    """Of one value of a path."""

    x: Floats
    status: Status
    objective: float
    gap: float
    epochs: int
    gap_is_bound: bool = True

    def record(self, began: float) -> Record:
        error = self.gap and self.gap / abs(self.objective)
        seconds = time.perf_counter() - began
        return Record(self.epochs, seconds, self.objective, self.gap, 0.0, error, math.nan)


class Continuation:
    """Carries along the point with its gradient, and the working set with its factor.

    A small step goes straight to work, and a large one first checks and screens from the last
    solution. A tall quadratic loss is compressed first, after which no weight needs the data.
    """

    def __init__(self, parts: Parts, solves: int, settings: Settings) -> None:
        self._true, self._settings, self._seeds = (
            Composite.of(parts),
            settings,
            count(settings.seed),
        )
        self._clock, self._solves = WorkClock(settings.max_time), solves
        self._compression: Compression | None = None
        with until_deadline(self._clock):
            self._compression = compress(self._true, solves)
        self._start(self._true if self._compression is None else self._compression.problem)
        self._on_dual = dual_sweeps_cost(self._true) < rounds_cost(self._true)
        self._may_step = min(settings.tol, settings.max_rounds) > 0 and not self._on_dual

    def _start(self, problem: Composite) -> None:
        self._problem, self._scale = problem, DataScale(0.0, 0.0)
        self._working_set, self._free = WorkingSet(), Unpenalised.few_of(problem)
        self._quasi_newton = QuasiNewton.suiting(problem, self._free, self._solves)
        self._homotopy = Homotopy(self._working_set, self._quasi_newton, self._free)
        self._reached: Candidates | None = None  # by a step that proved nothing
        self._epochs = 0

    def step(self, lam: float) -> Solution | None:
        """The solution, if the weight is near the last and a compiled step proves it."""
        homotopy, settings, last = self._homotopy, self._settings, self._homotopy.last
        self._reached, self._epochs = None, 0
        least = 0 if self._quasi_newton else homotopy.lam / _SMALL_STEP  # it takes all pieces
        if not (self._may_step and last and least < lam < homotopy.lam):
            return None
        problem = self._problem.with_g(weighted(self._problem.g, lam))
        epochs = min(settings.check_every or math.inf, settings.max_epochs)
        budget = Budget(self._clock, math.inf, epochs * problem.g.count)
        if budget.spent or not (last.point.penalty and problem.workable(last.pieces)):
            return None
        share = 1 if self._compression is None else 1 - _ROUNDING_SHARE
        reached, measures = homotopy.step(
            problem, lam, share * settings.tol, budget, self._next_seed
        )
        self._epochs = int(min(epochs, max(1, math.ceil(budget.used / problem.g.count))))
        x = reached.point.x
        if measures is None or (error := self._compression_error(x, measures.objective)) is None:
            self._reached = reached
            return None
        homotopy.record(lam, reached)
        return Solution(x, Status.OPTIMAL, measures.objective, measures.gap + error, self._epochs)

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        """By rounds, from where `step` has left off."""
        run.epochs += self._epochs
        if self._compression is not None:
            with run.attempt(tol=(1 - _ROUNDING_SHARE) * run.tol) as compressed:
                name = self._solve(lam, compressed, x0)
            best = compressed.best
            cut_short = compressed.status in (Status.MAX_EPOCHS, Status.MAX_TIME, Status.STOPPED)
            error = self._compression_error(best.x, math.inf if cut_short else best.objective)
            if error is not None and (cut_short or math.isfinite(best.objective)):
                run.adopt(compressed, best._replace(gap=best.gap + error))
                return name
            # The fit is so close, or tol so small, that only the data themselves can prove it.
            self._compression = None
            self._start(self._true)
        return self._solve(lam, run, x0)

    def _next_seed(self) -> int:
        return next(self._seeds) % 2**64

    def _compression_error(self, x: Floats, objective: float) -> float | None:
        """What compression adds to the gap, or None if that is more than its share."""
        error = 0.0 if self._compression is None else 2 * self._compression.error(x)
        return error if error <= _ROUNDING_SHARE * self._settings.tol * abs(objective) else None

    def _solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        problem, homotopy = self._problem.with_g(weighted(self._problem.g, lam)), self._homotopy
        if self._reached is not None:
            point, gradient = self._reached.point, self._reached.full_gradient
        elif homotopy.last is not None:
            point, gradient = homotopy.carried(problem, lam), homotopy.last.full_gradient
        else:
            (point, self._scale), gradient = starting_point(problem, x0), None
        free = self._free if lam else Unpenalised.few_of(problem)
        rounds = Rounds(
            problem, run, self._scale, free, self._working_set, self._quasi_newton if lam else None
        )
        last = rounds.solve(point, gradient, self._on_dual)
        # After screening, the step is of a smaller problem.
        whole = last is not None and last.problem is problem and run.status == Status.OPTIMAL
        homotopy.record(lam, last if whole else None)
        return rounds.name
