"""Follows the solution of a problem without h as the weight of g changes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.methods.composite._compression import Compression, compress
from cdframe.methods.composite._dual_route import ridge_curvature
from cdframe.methods.composite._rounds import Rounds
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale
from cdframe.objective._parts import Parts
from cdframe.objective._prox_gradient import STRETCH, ProxGradient
from cdframe.objective._start import starting_point
from cdframe.results._result import Status
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._costs import ROUND_OVERHEAD
from cdframe.runtime._deadline import until_deadline
from cdframe.stopping._run import Run
from cdframe.subproblem._quadratic_solver import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet

_ROUNDING_SHARE = 0.1  # of tol, left for the error of a compressed loss


def weighted(g: Terms, factor: float) -> Terms:
    return g.replace(weight=factor * g.weight)


class Continuation:
    """Carries along the point with its gradient, and the working set with its Gram matrix.

    The first check at a new weight so needs no pass over the data, and screens from the last
    solution. Where a check costs more than a pass, a small step goes straight to work. A tall
    quadratic loss is compressed first, after which no weight needs the data.
    """

    def __init__(self, parts: Parts, solves: int, seconds: float) -> None:
        self._true = Composite.of(parts)
        self._compression: Compression | None = None
        with until_deadline(WorkClock(seconds)):
            self._compression = compress(self._true, solves)
        self._start(self._true if self._compression is None else self._compression.problem)

    def _start(self, problem: Composite) -> None:
        self._problem = problem
        self._working_set = WorkingSet()
        self._last: ProxGradient | None = None
        self._before: tuple[float, Floats] | None = None  # the solution before the last
        self._scale, self._lam = DataScale(0.0, 0.0), 0.0

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        if self._compression is not None:
            with run.attempt(tol=(1 - _ROUNDING_SHARE) * run.tol) as compressed:
                name = self._solve(lam, compressed, x0)
            best = compressed.best
            error = 2 * self._compression.error(best.x)
            cut_short = compressed.status in (Status.MAX_EPOCHS, Status.MAX_TIME, Status.STOPPED)
            if cut_short or error <= _ROUNDING_SHARE * run.tol * abs(best.objective) < math.inf:
                run.adopt(compressed, best._replace(gap=best.gap + error))
                return name
            # The fit is so close, or tol so small, that only the data themselves can prove it.
            self._compression = None
            self._start(self._true)
        return self._solve(lam, run, x0)

    def _solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        problem, last = replace(self._problem, g=weighted(self._problem.g, lam)), self._last
        if last is None:
            (point, self._scale), gradient = starting_point(problem, x0), None
        else:
            penalty = last.point.penalty * lam / self._lam if self._lam else None
            point, gradient = (
                problem.at(last.point.x, last.point.loss_values, penalty),
                last.full_gradient,
            )
            small = self._lam / STRETCH <= lam < self._lam and problem.pass_cost < ROUND_OVERHEAD
            small = small and problem.workable(last.pieces)
            if small and run.limit is None and last.x.any() and ridge_curvature(problem) is None:
                point, gradient = (
                    self._step(problem, self._predict(problem, point, lam), last, run),
                    None,
                )
        self._before = None if last is None else (self._lam, last.point.x)
        rounds = Rounds(problem, run, self._scale, self._working_set)
        last, self._lam = rounds.solve(point, gradient), lam
        # After screening, the step is of a smaller problem.
        whole = last is not None and last.problem is problem and run.status == Status.OPTIMAL
        self._last = last if whole else None
        return rounds.name

    def _predict(self, problem: Composite, point: Point, lam: float) -> Point:
        """Go on along the line through the last two solutions, if that is an improvement."""
        if self._before is None or self._before[0] <= self._lam:
            return point
        earlier, before = self._before
        entries = np.flatnonzero(point.x != 0)
        own = point.x[entries]
        ahead = own + (own - before[entries]) * ((self._lam - lam) / (earlier - self._lam))
        x = point.x.copy()
        x[entries] = np.where(ahead * own > 0, ahead, 0.0)
        guess = problem.at(x)
        return guess if guess.objective < point.objective else point

    def _step(self, problem: Composite, point: Point, last: ProxGradient, run: Run) -> Point:
        """Descend on the pieces that were close to moving at the last weight."""
        # The gap is about sqrt(change * the curvatures' norm of x), or less.
        size = float(last.curvature @ last.g.sums(last.x * last.x))
        goal = (run.tol * point.objective / 4) ** 2 / size
        with run.round(problem.g.count) as budget:
            return self._working_set.descend(
                problem, point, last.pieces, InnerTolerance(goal, goal), budget, run.next_seed
            )
