"""What "auto" does with h: an interior-point method if its factor is cheap, and else sweeps."""

from __future__ import annotations

import math

from cdframe.base._types import Floats
from cdframe.methods.constrained._alm import Sweeping
from cdframe.methods.constrained._interior_point import InteriorPoint
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._scaling import Scaling
from cdframe.objective._start import starting_point
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD, KKT_ENTRY_COST
from cdframe.stopping._run import Run
from cdframe.stopping._saddle_monitor import SaddleMonitor
from cdframe.stopping._stall import Stall

_MOST_ENTRIES = 2e7  # of the Newton system, which takes some 150 bytes for each
_FEW_ROWS = 10  # of h, whose multipliers the augmented Lagrangian finds in a few rounds
_FULL_LINES = 25  # entries in an average row or column, from which sweeps often end soon
# What sweeps take where they do well: on such full matrices, on others, and with many rows of h.
_FEWEST_ROUNDS, _USUAL_ROUNDS, _USUAL_PASSES = 10, 100, 5000
_ORDERING_SHARE = 1 / 3  # of the interior-point method's cost, at the most
_HEAD_START = 0.1  # of that cost, for the sweeps to show their pace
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


def with_constraints(parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> str:
    h = parts.h
    assert h is not None
    problem = Composite.of(parts)
    point, _ = starting_point(problem, x0)
    scaling = Scaling.of(problem, h, point)
    monitor = SaddleMonitor(problem, h, scaling, run)
    y, (cost, usual) = monitor.admissible(point, y0), _expected_costs(problem, h)
    sweeping, interior = Sweeping(problem, h, scaling, run, monitor, y), None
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
            return "alm"
        if is_due(cost):
            interior = interior or InteriorPoint(problem, h, scaling, run, monitor)
            if is_due(cost := interior.cost):
                if (best := interior.solve(point, y)) is None:
                    return "interior-point"
                (point, y), interior, cost = best, None, math.inf
                sweeping = Sweeping(problem, h, scaling, run, monitor, y)
                stall = Stall(_PATIENCE) if run.tol > 0 else None
                continue
        point, y = sweeping.round(point, y, step)
