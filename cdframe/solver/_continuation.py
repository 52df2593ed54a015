"""Follows the solution of a problem without h as the weight of g changes."""

from __future__ import annotations

import math
import time
from itertools import count
from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.certify._measures import Measures
from cdframe.certify._monitor import Monitor
from cdframe.certify._run import Run, Settings
from cdframe.certify._status import decide
from cdframe.certify._unpenalised import Unpenalised
from cdframe.descent._cache import Cache
from cdframe.descent._convex import working_set_cost
from cdframe.descent._dual_sweeps import dual_sweeps_cost
from cdframe.descent._homotopy import Homotopy
from cdframe.objective._composite import Composite
from cdframe.objective._data_scale import DataScale
from cdframe.objective._prox_gradient import Candidates
from cdframe.objective._start import starting_point
from cdframe.results._result import Record, Status
from cdframe.routes._without_h import solve_from
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.runtime._deadline import until_deadline
from cdframe.transforms._gram import Compression, compress

_ROUNDING_SHARE = 0.1  # of tol, left for the error of a compressed loss
# Up to this ratio of two weights, most pieces that start to move were candidates at the first.
_SMALL_STEP = 1.5


def weighted(g: Terms, factor: float) -> Terms:
    return g.replace(weight=factor * g.weight)


def at_weight(problem: Composite, lam: float) -> Composite:
    return problem.with_g(weighted(problem.g, lam))


class Solution(NamedTuple):
    """Of one value of a path."""

    x: Floats
    status: Status
    objective: float
    gap: float
    epochs: int
    gap_is_bound: bool = True
    y: Floats = np.zeros(0)

    @classmethod
    def if_decided(cls, x: Floats, m: Measures, tol: float, epochs: int) -> Solution | None:
        status = decide(m, tol)
        return None if status is None else cls(x, status, m.objective, m.gap, epochs)

    def record(self, began: float) -> Record:
        error = self.gap and self.gap / abs(self.objective)
        seconds = time.perf_counter() - began
        return Record(self.epochs, seconds, self.objective, self.gap, 0.0, error, math.nan)


class Continuation:
    """Carries along the point with its gradient, and the working set with its factor.

    A small step goes straight to work, and a large one first checks and screens from the last
    solution. A tall quadratic loss is compressed first, after which no weight needs the data.
    """

    def __init__(self, problem: Composite, solves: int, settings: Settings) -> None:
        self._true, self._solves, self._settings = problem, solves, settings
        self._clock, self._seeds = WorkClock(settings.max_time), count(settings.seed)
        self._compression: Compression | None = None
        with until_deadline(self._clock):
            self._compression = compress(problem, solves)
        self._start(problem if self._compression is None else self._compression.problem)
        self._on_dual = dual_sweeps_cost(problem) < working_set_cost(problem)
        self._may_step = min(settings.tol, settings.max_rounds) > 0 and not self._on_dual

    def _start(self, problem: Composite) -> None:
        self._problem, self._scale = problem, DataScale(0.0, 0.0)
        self._cache = Cache.of(problem, self._solves)
        self._homotopy = Homotopy(*self._cache)
        self.reached: Candidates | None = None  # by the last step
        self._epochs = 0

    def step(self, lam: float) -> Solution | None:
        """The solution, if the weight is near the last and a compiled step proves it."""
        homotopy, settings, last = self._homotopy, self._settings, self._homotopy.last
        self.reached, self._epochs = None, 0
        # Quasi-Newton steps move all pieces, and so need no near candidates.
        least = 0 if self._cache.quasi_newton else homotopy.lam / _SMALL_STEP
        if not (self._may_step and last and least < lam < homotopy.lam):
            return None
        problem = at_weight(self._problem, lam)
        epochs = min(settings.check_every or math.inf, settings.max_epochs)
        budget = Budget(self._clock, math.inf, epochs * problem.g.count)
        if budget.spent or not (last.point.penalty and problem.workable(last.pieces)):
            return None
        tol = settings.tol * (1 if self._compression is None else 1 - _ROUNDING_SHARE)
        self.reached, m = homotopy.step(problem, lam, tol, budget, self._next_seed)
        self._epochs = int(min(epochs, max(1, math.ceil(budget.used / problem.g.count))))
        x = self.reached.point.x
        m = m._replace(gap=m.gap + self._rounding(x)) if self._compression else m
        if solution := Solution.if_decided(x, m, settings.tol, self._epochs):
            homotopy.record(lam, self.reached)
        return solution

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        """By rounds, from where `step` has left off."""
        run.epochs += self._epochs
        if self._compression is not None:
            with run.attempt(tol=(1 - _ROUNDING_SHARE) * run.tol) as compressed:
                name = self._solve(lam, compressed, x0)
            best, rounding = compressed.best, self._rounding(compressed.best.x)
            cut_short = compressed.status in (Status.MAX_EPOCHS, Status.MAX_TIME, Status.STOPPED)
            if cut_short or rounding <= _ROUNDING_SHARE * run.tol * abs(best.objective) < math.inf:
                run.adopt(compressed, best._replace(gap=best.gap + rounding))
                return name
            # The fit is so close, or tol so small, that only the data themselves can prove it.
            self._compression = None
            self._start(self._true)
        return self._solve(lam, run, x0)

    def _next_seed(self) -> int:
        return next(self._seeds) % 2**64

    def _rounding(self, x: Floats) -> float:
        """What compression adds to the gap."""
        return 0.0 if self._compression is None else 2 * self._compression.error(x)

    def _solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        problem, homotopy, cache = at_weight(self._problem, lam), self._homotopy, self._cache
        if self.reached is not None:
            point, gradient = self.reached.point, self.reached.full_gradient
        elif homotopy.last is not None:
            point, gradient = homotopy.carried(problem, lam), homotopy.last.full_gradient
        else:
            (point, self._scale), gradient = starting_point(problem, x0), None
        if lam == 0:
            cache = Cache(cache.working_set, Unpenalised.few_of(problem), None)
        monitor = Monitor(problem, run, self._scale, cache.free, adopt=True)
        name, last = solve_from(point, gradient, monitor, cache, self._on_dual), monitor.solution
        # After screening, the solution is that of a smaller problem.
        homotopy.record(lam, last if last is not None and last.problem is problem else None)
        return name
