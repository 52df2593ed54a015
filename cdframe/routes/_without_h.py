"""Without h: sweeps on the dual if they promise to be the cheaper, and then working sets. Interior
points follow where those stand still, or have cost as much."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._monitor import Monitor
from cdframe.certify._run import Run
from cdframe.certify._saddle import Saddle
from cdframe.descent._cache import Cache
from cdframe.descent._convex import Convex
from cdframe.descent._dual_sweeps import DualSweeps, ridge_curvature
from cdframe.interior._loop import InteriorPoint, least_interior_cost
from cdframe.objective._composite import Composite, Point
from cdframe.objective._start import starting_point
from cdframe.results._result import Status
from cdframe.runtime._costs import INTERIOR_STEP_OVERHEAD, USUAL_INTERIOR_STEPS

HINTED_SHARE = 0.5  # of tol, to which a surrogate is solved
_INTERIOR_OVERHEAD = 3 * USUAL_INTERIOR_STEPS * INTERIOR_STEP_OVERHEAD  # with curved rows
_STANDSTILL_WORK = 10  # times the work so far, that is worth spending before the solve fails


def after_surrogate(
    solve: Callable[[Run], str], problem: Composite, run: Run, x0: Floats | None
) -> str:
    """Solve a surrogate, and go on from there with the problem's own atoms. Where the hints were
    right, that takes one check."""
    with run.attempt(tol=HINTED_SHARE * run.tol) as hinted:
        name = solve(hinted)
    own = without_h(problem, run, hinted.start_for_next(x0, None)[0], on_dual=False)
    return name if run.epochs == hinted.epochs else own


def without_h(problem: Composite, run: Run, x0: Floats | None, on_dual: bool) -> str:
    """Run until there is a status, and return the name of the route that gave it."""
    *start, data = starting_point(problem, x0)
    cache = Cache.of(problem)
    monitor = Monitor(problem, run, data, cache.free, adopt=True)
    # No reference to the start stays here, since x can be a good part of the memory.
    return solve_from(start.pop(), None, monitor, cache, on_dual)


def solve_from(
    point: Point, gradient: Floats | None, monitor: Monitor, cache: Cache, on_dual: bool
) -> str:
    """The same from a point whose gradient may be known."""
    run, problem = monitor.run, monitor.problem
    curvature = ridge_curvature(problem) if on_dual and run.limit is None else None
    if curvature is not None:
        dual = DualSweeps(monitor, curvature, point)
        dual.solve(until=lambda: dual.is_slow)
        if run.status is not None:
            return dual.name
        point, gradient = dual.best, None
    primal = Convex(monitor, cache, point, gradient)
    del point
    least = least_interior_cost(problem.matrices) if run.tol > 0 else math.inf
    interior = lru_cache(1)(lambda: InteriorPoint(Saddle.without_h(problem, run), least))

    def interior_is_due() -> bool:
        work = primal.work * (_STANDSTILL_WORK if primal.stands_still else 1)
        return work >= least + _INTERIOR_OVERHEAD and interior().beats(work)

    def from_best(run: Run) -> Convex:
        again = Monitor(problem, run, monitor.data, cache.free, adopt=True)
        return Convex(again, cache, problem.at(run.best.x))

    primal.solve(until=lambda: primal.stands_still or interior_is_due())
    if run.status == Status.NUMERICAL_ERROR and interior_is_due():
        run.resume()
    if run.status is None and interior_is_due():
        interior().solve((problem.at(run.best.x), np.zeros(1)))
        run.adopt(run, run.best._replace(y=np.zeros(0)))
        if run.status == Status.OPTIMAL and not run.best.gap_is_bound:
            with run.attempt() as polished:  # the check without h has more ways to a dual point
                polishing = from_best(polished)
                polishing.check()
                if polished.status is None:
                    polishing.step()
                    polishing.check()
            if polished.status == Status.OPTIMAL:
                run.adopt(polished)
        if run.status is not None:
            return InteriorPoint.name
        primal = from_best(run)
        primal.solve(until=lambda: primal.stands_still)
    run.give_up()
    return primal.name
