"""With h: sweeps for as long as they promise to be the cheaper, and then interior points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cdframe.atoms._epigraph import inner_table
from cdframe.base._types import Floats
from cdframe.certify._pace import Pace
from cdframe.certify._run import Run
from cdframe.certify._saddle import Saddle
from cdframe.certify._stall import Stall
from cdframe.descent._alm import AugmentedLagrangian
from cdframe.descent._dual_ascent import DualAscent, separable_curvature
from cdframe.hints._task import Task
from cdframe.interior._loop import InteriorPoint, least_interior_cost
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._start import default_point
from cdframe.results._result import Status
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD

_FEW_MULTIPLIERS = 10  # which the augmented Lagrangian finds in a few rounds
_FULL_LINES = 25  # entries in an average row or column, from which sweeps often end soon
# What sweeps take where they do well: on such full matrices, on others, and with many rows of h.
_FEWEST_ROUNDS, _USUAL_ROUNDS, _USUAL_PASSES = 10, 100, 5000
_EPIGRAPH_PROXES = 10  # of its atom, that a projection onto an epigraph takes
_SEARCH_CHECKS = 20  # ample for the interior-point method, and little for sweeps
_IDLE_SWEEP_ROUNDS = 300  # without progress, after which the last method gives up too


def _h_of(task: Task) -> Mapped:
    assert task.parts.h is not None
    return task.parts.h


def interior_cost(task: Task) -> float:
    return least_interior_cost(
        [*task.composite.matrices, *([task.parts.h.matrix] if task.parts.h else [])]
    )


def alm_cost(task: Task) -> float:
    """The least that sweeps are likely to take."""
    h = _h_of(task)
    matrices = [h.matrix, *task.composite.matrices]
    passes = _USUAL_PASSES * (task.composite.pass_cost + h.matrix.pass_cost)
    cost = _USUAL_ROUNDS * ALM_ROUND_OVERHEAD + passes * (h.terms.size > _FEW_MULTIPLIERS)
    if sum(A.nnz - _FULL_LINES * sum(A.shape) for A in matrices) > 0:
        cost = _FEWEST_ROUNDS * ALM_ROUND_OVERHEAD
    return cost * (_EPIGRAPH_PROXES if any(map(inner_table, h.terms.atoms.tables)) else 1)


def dual_ascent_cost(task: Task) -> float:
    """It stands in for those sweeps where h has many short rows."""
    h, problem = _h_of(task), task.surrogate_composite
    local = h.matrix.sparse and h.matrix.nnz <= min(h.matrix.room, _FULL_LINES * h.terms.size)
    if not (local and h.terms.size > _FEW_MULTIPLIERS and problem.quadratic):
        return math.inf
    if separable_curvature(problem, default_point(problem)) is None:
        return math.inf
    return _USUAL_ROUNDS * ALM_ROUND_OVERHEAD


def feasibility_search(parts: Parts, search: Run) -> Status | None:
    """Solve for the domains of g and h alone."""
    assert parts.h is not None
    zero = np.zeros(1)
    h = Mapped(parts.h.matrix, parts.h.terms.replace(weight=zero))
    domains = replace(parts, f=None, g=parts.g.replace(weight=zero), h=h, Q=None, q=zero)
    with_h(Task(domains), search, None, None, is_search=True)
    return search.status


def with_h(
    task: Task,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    costs: Mapping[str, float] | None = None,
    is_search: bool = False,
) -> str:
    """Take the routes that have `costs`, and return the name of the one that gave the status."""
    costs = costs or {"interior-point": interior_cost(task), "alm": alm_cost(task)}
    saddle, pair = Saddle.starting(task, run, x0, y0)
    interior, monitor = InteriorPoint(saddle, costs.get("interior-point", math.inf)), saddle.monitor
    sweeps: DualAscent | AugmentedLagrangian
    if costs.get("dual-ascent", math.inf) < interior.cost:
        sweeps, pace = DualAscent(saddle, pair), Pace(run.tol)
    else:
        sweeps, pace = AugmentedLagrangian(saddle, pair), Pace(run.tol, costs.get("alm", math.inf))

    sweeps.solve(until=lambda: interior.beats(pace.update(run.clock.work, monitor.error)))
    if run.status is not None:
        return sweeps.name
    pair = interior.solve(sweeps.pair)
    if run.status is None and not is_search and run.best.infeasibility > 0:
        # Along a ray x outruns any certificate of infeasibility.
        search = run.sequel(_SEARCH_CHECKS)
        if feasibility_search(task.parts, search) == Status.INFEASIBLE:
            run.conclude(search, Status.INFEASIBLE)
    if run.status is not None:
        return interior.name
    sweeps, stall = AugmentedLagrangian(saddle, pair), Stall(_IDLE_SWEEP_ROUNDS)
    sweeps.solve(until=lambda: run.tol > 0 and stall.update(monitor.error, run.clock.work))
    run.give_up()
    return sweeps.name
