"""What "auto" does with h: an interior-point method if its factor is cheap, and else sweeps."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cdframe.atoms._epigraph import inner_table
from cdframe.base._types import Floats
from cdframe.methods.constrained._alm import Sweeping
from cdframe.methods.constrained._dual_ascent import DualAscent, separable_curvature
from cdframe.methods.constrained._interior_point import InteriorPoint
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._scaling import Scaling
from cdframe.objective._start import starting_point
from cdframe.results._result import Status
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD, KKT_ENTRY_COST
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
_HEAD_START = 0.1  # of that cost, for the sweeps to show their pace
_SEARCH_CHECKS = 20  # ample for the interior-point method, and little for sweeps
_PATIENCE = 300  # rounds without progress


def _expected_costs(problem: Composite, h: Mapped) -> tuple[float, float]:
    """The least that the interior-point method takes, before its factor is counted; and the least
    that sweeps are likely to."""
    matrices = h.matrix, *problem.matrices
    entries, lines = sum(A.nnz for A in matrices), sum(sum(A.shape) for A in matrices)
    fits = entries + lines <= _MOST_ENTRIES and all(A.nnz <= A.room for A in matrices)
    interior = KKT_ENTRY_COST * (entries + lines) / _ORDERING_SHARE if fits else math.inf
    if entries > _FULL_LINES * lines:
        return interior, _FEWEST_ROUNDS * ALM_ROUND_OVERHEAD
    passes = _USUAL_PASSES * (problem.pass_cost + h.matrix.pass_cost) * (h.terms.size > _FEW_ROWS)
    return interior, _USUAL_ROUNDS * ALM_ROUND_OVERHEAD + passes


def _work_left(progress: list[tuple[float, float]], tol: float) -> float:
    """The work that the sweeps still need, at their pace over the last two thirds of it."""
    work = progress[-1][0]
    before = min((error for done, error in progress if done <= work / 3), default=1.0)
    now = min(error for _, error in progress)
    if not 0 < 3 * now < min(before, 1.0):
        return math.inf
    return work * math.log(now / max(tol, 1e-12)) / math.log(min(before, 1.0) / now)


def feasibility_search(parts: Parts, search: Run) -> Status | None:
    """Solve for the domains of g and h alone."""
    assert parts.h is not None
    zero = np.zeros(1)
    h = Mapped(parts.h.matrix, parts.h.terms.replace(weight=zero))
    domains = replace(parts, f=None, g=parts.g.replace(weight=zero), h=h, Q=None, q=zero)
    with_constraints(domains, search, None, None, is_search=True)
    return search.status


def with_constraints(
    parts: Parts, run: Run, x0: Floats | None, y0: Floats | None, is_search: bool = False
) -> str:
    h = parts.h
    assert h is not None
    problem = Composite.of(parts)
    point, _ = starting_point(problem, x0)
    scaling = Scaling.of(problem, h, point)
    monitor = SaddleMonitor(problem, h, scaling, run)
    y, (cost, usual) = monitor.admissible(point, y0), _expected_costs(problem, h)
    if any(map(inner_table, h.terms.atoms.tables)):
        usual *= _EPIGRAPH_PROXES
    sweeping: Sweeping | DualAscent = Sweeping(problem, h, scaling, run, monitor, y)
    large = cost > _USUAL_ROUNDS * ALM_ROUND_OVERHEAD and h.terms.size > _FEW_ROWS
    local = h.matrix.sparse and h.matrix.nnz <= min(h.matrix.room, _FULL_LINES * h.terms.size)
    if large and local and (curvature := separable_curvature(problem, point)) is not None:
        sweeping, usual = DualAscent(problem, h, run, curvature, point, y), 0.0
    interior = None
    progress: list[tuple[float, float]] = []
    stall: Stall | None = None  # for the sweeps, once the other method has failed

    def is_due(cost: float) -> bool:
        work = progress[-1][0]
        tried = len(progress) > 1 and work >= _HEAD_START * cost
        return cost <= max(usual, work) or (tried and _work_left(progress, run.tol) > cost)

    while True:
        step = monitor.check(point, y)
        progress.append((run.clock.work, monitor.error))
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
