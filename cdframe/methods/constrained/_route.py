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
# What sweeps take with many rows, even where they do well.
_USUAL_ROUNDS, _USUAL_PASSES = 100, 5000
_PATIENCE = 300
_HEAD_START = 0.1  # of the interior-point method's cost, for the sweeps to show their pace


def _ordering_cost(problem: Composite, h: Mapped) -> float:
    """Of assembling and ordering the Newton system, before the cost of its factor is known."""
    matrices = h.matrix, *problem.matrices
    entries = sum(matrix.nnz + sum(matrix.shape) for matrix in matrices)
    fits = entries <= _MOST_ENTRIES and all(matrix.nnz <= matrix.room for matrix in matrices)
    return KKT_ENTRY_COST * entries if fits else math.inf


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
    y, ordering = monitor.admissible(point, y0), _ordering_cost(problem, h)
    sweeping, interior, progress = Sweeping(problem, h, scaling, run, monitor, y), None, []
    stall: Stall | None = None  # for the sweeps, once the other method has failed
    # The work that sweeps are known to need. Whatever costs less than that starts at once.
    usual = _USUAL_ROUNDS * ALM_ROUND_OVERHEAD
    if h.terms.size > _FEW_ROWS:
        usual += _USUAL_PASSES * (problem.pass_cost + h.matrix.pass_cost)
    while True:
        step, work = monitor.check(point, y), run.clock.work
        if run.status is not None:
            return "alm"
        progress.append((work, monitor.error))
        if ordering <= max(usual / 3, work):
            interior = interior or InteriorPoint(problem, h, scaling, run, monitor)
            tried = len(progress) > 1 and work >= _HEAD_START * interior.cost
            slow = tried and _work_left(progress, run.tol) > interior.cost
            if slow or interior.cost <= max(usual, work):
                if (best := interior.solve(point, y)) is None:
                    return "interior-point"
                (point, y), interior, ordering = best, None, math.inf
                sweeping = Sweeping(problem, h, scaling, run, monitor, y)
                stall = Stall(_PATIENCE) if run.tol > 0 else None
                continue
        if stall and stall.update(monitor.error, work):
            run.give_up()
            return "alm"
        point, y = sweeping.round(point, y, step)
