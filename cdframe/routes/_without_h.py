"""Without h: sweeps on the dual if they promise to be the cheaper, and then working sets."""

from __future__ import annotations

from collections.abc import Callable

from cdframe.base._types import Floats
from cdframe.certify._monitor import Monitor
from cdframe.certify._run import Run
from cdframe.descent._cache import Cache
from cdframe.descent._convex import Convex
from cdframe.descent._dual_sweeps import DualSweeps, ridge_curvature
from cdframe.objective._composite import Composite, Point
from cdframe.objective._start import starting_point

HINTED_SHARE = 0.5  # of tol, to which a surrogate is solved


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
    return solve_from(start.pop(), None, monitor, cache, on_dual).name


def solve_from(
    point: Point, gradient: Floats | None, monitor: Monitor, cache: Cache, on_dual: bool
) -> DualSweeps | Convex:
    """The same from a point whose gradient may be known. Return the method that gave the status."""
    curvature = ridge_curvature(monitor.problem) if on_dual and monitor.run.limit is None else None
    if curvature is not None:
        dual = DualSweeps(monitor, curvature, point)
        dual.solve(until=lambda: dual.is_slow)
        if monitor.run.status is not None:
            return dual
        point, gradient = dual.best, None
    primal = Convex(monitor, cache, point, gradient)
    del point
    primal.solve()
    return primal
