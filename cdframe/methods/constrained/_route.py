"""What "auto" does with h: an interior-point method if its factor is cheap, and else sweeps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cdframe.atoms._epigraph import inner_table
from cdframe.base._types import Floats
from cdframe.matrix import Matrix
from cdframe.methods.constrained._alm import Sweeping
from cdframe.methods.constrained._dual_ascent import DualAscent, separable_curvature
from cdframe.methods.constrained._interior_point import InteriorPoint
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._scaling import Scaling
from cdframe.objective._start import default_point, starting_point
from cdframe.objective._task import Task
from cdframe.results._result import Status
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD, KKT_ENTRY_COST
from cdframe.stopping._pace import Pace
from cdframe.stopping._run import Run
from cdframe.stopping._saddle_monitor import SaddleMonitor
from cdframe.stopping._stall import Stall

_MOST_ENTRIES = 2e7  # of the Newton system, which takes some 150 bytes for each
_FEW_ROWS = 10  # of h, whose multipliers the augmented Lagrangian finds in a few rounds
_FULL_LINES = 25  # entries in an average row or column, from which sweeps often end soon
# What sweeps take where they do well: on such full matrices, on others, and with many rows of h.
_FEWEST_ROUNDS, _USUAL_ROUNDS, _USUAL_PASSES = 10, 100, 5000
_EPIGRAPH_PROXES = 10  # of its atom, that a projection onto an epigraph takes
_ORDERING_SHARE = 1 / 3  # of the interior-point method's cost, at the most
_SEARCH_CHECKS = 20  # ample for the interior-point method, and little for sweeps
_PATIENCE = 300  # rounds without progress


def _sizes(task: Task) -> tuple[Mapped, list[Matrix], int, int]:
    """h, all matrices, and their entries and their rows and columns."""
    h = task.parts.h
    assert h is not None
    matrices = [h.matrix, *task.composite.matrices]
    return h, matrices, sum(A.nnz for A in matrices), sum(sum(A.shape) for A in matrices)


def interior_cost(task: Task) -> float:
    """The least that the interior-point method takes, before its factor is counted."""
    _, matrices, entries, lines = _sizes(task)
    fits = entries + lines <= _MOST_ENTRIES and all(A.nnz <= A.room for A in matrices)
    return KKT_ENTRY_COST * (entries + lines) / _ORDERING_SHARE if fits else math.inf


def alm_cost(task: Task) -> float:
    """The least that sweeps are likely to take."""
    h, _, entries, lines = _sizes(task)
    passes = _USUAL_PASSES * (task.composite.pass_cost + h.matrix.pass_cost)
    cost = _USUAL_ROUNDS * ALM_ROUND_OVERHEAD + passes * (h.terms.size > _FEW_ROWS)
    if entries > _FULL_LINES * lines:
        cost = _FEWEST_ROUNDS * ALM_ROUND_OVERHEAD
    return cost * (_EPIGRAPH_PROXES if any(map(inner_table, h.terms.atoms.tables)) else 1)


def dual_ascent_cost(task: Task) -> float:
    """It stands in for those sweeps where h has many short rows."""
    h, problem = _sizes(task)[0], task.surrogate_composite
    local = h.matrix.sparse and h.matrix.nnz <= min(h.matrix.room, _FULL_LINES * h.terms.size)
    if not (local and h.terms.size > _FEW_ROWS and problem.quadratic):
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
    with_constraints(Task(domains), search, None, None, is_search=True)
    return search.status


def with_constraints(
    task: Task,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    costs: Mapping[str, float] | None = None,
    is_search: bool = False,
) -> str:
    """Take the routes that have `costs`. Only the checks see the atoms behind the surrogate."""
    parts, problem, h = task.parts, task.surrogate_composite, task.surrogate.h
    assert h is not None and parts.h is not None
    costs = costs or {"interior-point": interior_cost(task), "alm": alm_cost(task)}
    cost, usual = costs.get("interior-point", math.inf), costs.get("alm", math.inf)
    point, _ = starting_point(problem, x0)
    scaling = Scaling.of(problem, h, point)
    monitor = SaddleMonitor(task.composite, parts.h, scaling, run, foreign=bool(task.hints))
    y = monitor.admissible(point, y0)
    sweeping: Sweeping | DualAscent = Sweeping(problem, h, scaling, run, monitor, y)
    ascends = costs.get("dual-ascent", math.inf) < cost
    if ascends and (curvature := separable_curvature(problem, point)) is not None:
        sweeping, usual = DualAscent(problem, h, run, curvature, point, y), 0.0
    interior = None
    pace = Pace(run.tol)
    stall: Stall | None = None  # for the sweeps, once the other method has failed

    def is_due(cost: float) -> bool:
        return cost < math.inf and (cost <= usual or pace.loses_to(cost))

    while True:
        step = monitor.check(point, y)
        pace.update(run.clock.work, monitor.error)
        if stall and stall.update(monitor.error, run.clock.work):
            run.give_up()
        if run.status is not None:
            return sweeping.name
        if is_due(cost):
            interior = interior or InteriorPoint(problem, h, scaling, run, monitor)
            if is_due(cost := interior.cost):
                if (best := interior.solve(point, y)) is None:
                    return "interior-point"
                if not is_search and run.best.infeasibility > 0:
                    # Along a ray x outruns any certificate of infeasibility.
                    search = run.sequel(_SEARCH_CHECKS)
                    if feasibility_search(parts, search) == Status.INFEASIBLE:
                        run.conclude(search, Status.INFEASIBLE)
                        return "interior-point"
                (point, y), interior, cost = best, None, math.inf
                sweeping = Sweeping(problem, h, scaling, run, monitor, y)
                stall = Stall(_PATIENCE) if run.tol > 0 else None
                continue
        point, y = sweeping.round(point, y, step)
