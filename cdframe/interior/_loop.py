"""The interior-point method's loop: iterate, and check when that may end the solve."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.certify._saddle import Pair, Saddle
from cdframe.certify._stall import Stall
from cdframe.certify._tolerances import MAX_CANCELLATION
from cdframe.interior._barrier import Barrier
from cdframe.interior._mehrotra import Iteration
from cdframe.interior._newton_system import NewtonSystem, Step
from cdframe.interior._schedule import Schedule
from cdframe.interior._stacked import Stacked
from cdframe.interior._vertex import on_active_set
from cdframe.matrix import Matrix
from cdframe.objective._composite import Point
from cdframe.runtime._costs import (
    INTERIOR_ROW_COST,
    INTERIOR_STEP_OVERHEAD,
    KKT_ENTRY_COST,
    USUAL_INTERIOR_STEPS,
)

_CURVED_FACTORISATIONS, _MOST_FACTORISATIONS = 3, 30  # in a step with curved rows
_RESTORING_STEPS = 2  # whose work a check may spend on feasibility, and twice that each next time
_OVERRUN = 10  # times the expected cost: curved rows that take longer may suit sweeps better
_BETTER_START = 1e-3  # the error from which a pair is a better start for sweeps than the one given
_IDLE_INTERIOR_CHECKS = 15  # without progress, after which the next method takes over
_INVERSE_ITERATIONS = 2  # each shrinks the curved part of a step by the regularisation's share
_BARRIER_STEPS = 1500  # several times what the barrier method takes where it succeeds
_MOST_KKT_ENTRIES = 2e7  # the Newton system takes some 150 bytes for each
_ORDERING_SHARE = 1 / 3  # of the method's cost, at the most


def least_interior_cost(matrices: Sequence[Matrix]) -> float:
    """Before the factor is counted."""
    entries = sum(A.nnz + sum(A.shape) for A in matrices)
    fits = entries <= _MOST_KKT_ENTRIES and all(
        A.nnz <= A.room and not A.distributed for A in matrices
    )
    return KKT_ENTRY_COST * entries / _ORDERING_SHARE if fits else math.inf


class InteriorPoint:
    """`cost` is about the work of a solve: a lower bound, until the factor has been counted."""

    name = "interior-point"

    def __init__(self, saddle: Saddle, least_cost: float) -> None:
        self._problem, self._h, self._scaling, self._run, self._monitor = saddle
        self.cost, self._counted = least_cost, False

    def beats(self, cost: float) -> bool:
        """Whether it should take no more work than that. Counting the factor takes work itself."""
        if self.cost < math.inf and self.cost <= cost and not self._counted:
            self._set_up()
        return self._counted and self.cost < math.inf and self.cost <= cost

    def _set_up(self) -> None:
        self._stacked = Stacked(self._problem, self._h, self._scaling)
        self._system = system = NewtonSystem(self._stacked, self._run.clock)
        self._overhead = INTERIOR_STEP_OVERHEAD + INTERIOR_ROW_COST * len(system.D)
        step = system.cost + self._overhead
        self._restoring, self._counted = _RESTORING_STEPS * step, True
        self.cost = USUAL_INTERIOR_STEPS * step * (1 if system.linear else _CURVED_FACTORISATIONS)

    def solve(self, start: Pair) -> Pair:
        """Run until there is a status or no more progress, and return the best pair."""
        run, stacked = self._run, self._stacked
        self._best, self._least = start, min(self._monitor.error, _BETTER_START)
        ending = math.inf if self._system.linear else run.clock.work + _OVERRUN * self.cost
        self._follow(Iteration(stacked, self._system, start[0].x), ending)
        if run.status is None:
            barrier = Barrier(stacked, self._system.degree, self._monitor.data.size, run.clock)
            self._stacked, self._system = barrier.stacked, barrier.system
            self._follow(
                barrier, run.clock.work + _BARRIER_STEPS * (barrier.system.cost + self._overhead)
            )
        del self._stacked, self._system  # the factor is of no use to the sweeps
        return self._best

    def _follow(self, now: Iteration | Barrier, ending: float) -> None:
        run, monitor = self._run, self._monitor
        schedule, stall = Schedule(run, now), Stall(_IDLE_INTERIOR_CHECKS, gain=0.1)
        while True:
            multipliers_lag = monitor.error <= 2 * monitor.coupling_error
            step = now.advance(run.stride(_MOST_FACTORISATIONS), multipliers_lag)
            run.epochs += step.factorisations if step else 1
            run.clock.charge(self._overhead * (step.factorisations if step else 1))
            if step is None and not run.limit:
                return
            near = self._is_near(now)
            if not schedule.is_due(near):
                continue
            pair = self._check(now, step, near)
            schedule.checked(near)
            if monitor.error < self._least:
                self._best, self._least = pair, monitor.error
            if run.status is not None or stall.update(monitor.error) or run.clock.work > ending:
                return

    def _point(self, x: Floats) -> Point:
        g = self._problem.g
        return self._problem.at(g.project(x[: g.size]))

    def _toward_feasible(self, x: Floats, violation: Floats, outside: Floats) -> Floats:
        """A Gauss-Newton step against these violations of h and g. The last factor holds the
        active rows stiffly, and lets the others give."""
        stacked = self._stacked
        target = -stacked.rows_of(violation, outside)
        return x + self._system.solve(np.zeros(stacked.size), target).dx[: len(x)]

    def _flat_part(self, dx: Floats) -> Floats:
        """Inverse iteration with the last factor, which frees a ray of what still converges."""
        stacked = self._stacked
        for _ in range(_INVERSE_ITERATIONS):  # as corrections, which keep more digits
            dx = dx + self._system.solve(stacked.Q_times(dx), -stacked.M.matvec(dx)).dx
        return dx

    def _is_near(self, now: Iteration | Barrier) -> bool:
        """Whether the gap alone would let the check pass."""
        system, h, tol, gap = self._system, self._h, self._run.tol, now.gap() + now.unsettled
        if gap <= EPS * float((self._stacked.Q_diagonal * now.x) @ now.x):
            return True  # further steps would follow the rounding of Q along its null space
        terms = abs(float(system.gradient @ now.x)) + float(np.abs(now.y) @ np.abs(system.v))
        if gap > tol * (terms + self._monitor.measures.scale):
            return False
        point = self._point(now.x)
        objective = point.objective + h.terms.value(h.terms.project(h.matrix.matvec(point.x)))
        return not gap > tol * max(abs(objective), terms / MAX_CANCELLATION)

    def _check(self, now: Iteration | Barrier, step: Step | None, near: bool) -> Pair:
        stacked, x, y = self._stacked, now.x, now.y
        if near and isinstance(now, Iteration):
            x, y = on_active_set(stacked, self._system, x, y, now.weights)
        point = self._point(x)
        y, *slopes = stacked.multipliers(y)
        y = self._monitor.admissible(point, y)
        moves = None
        if step and not (near and now.gap()):  # a gap that has closed rules certificates out
            moves = (
                self._flat_part(step.dx)[: len(point.x)],
                stacked.multipliers(step.dy, moves=True)[0],
            )
        self._monitor.check(point, y, moves, self._restoring, self._toward_feasible, slopes * near)
        self._restoring *= 2 if near else 1
        return point, y
