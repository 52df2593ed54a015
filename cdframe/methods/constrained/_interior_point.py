"""The interior-point method's loop: iterate, and check when that may end the solve."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.certificates._tolerances import CERTIFICATE_TOL, MAX_CANCELLATION
from cdframe.methods.constrained._mehrotra import Iteration
from cdframe.methods.constrained._newton_system import NewtonSystem, Step
from cdframe.methods.constrained._stacked import Stacked
from cdframe.methods.constrained._vertex import on_active_set
from cdframe.objective._composite import Composite, Point
from cdframe.objective._parts import Mapped
from cdframe.objective._scaling import Scaling
from cdframe.runtime._costs import INTERIOR_ROW_COST, INTERIOR_STEP_OVERHEAD, USUAL_INTERIOR_STEPS
from cdframe.stopping._run import Run
from cdframe.stopping._saddle_monitor import SaddleMonitor
from cdframe.stopping._stall import Stall

_CURVED_FACTORISATIONS, _MOST_FACTORISATIONS = 3, 30  # in a step with curved rows
# Steps between checks, once there have been more than usual; and work, for callbacks to be heard.
_STEPS_BETWEEN, _WORK_BETWEEN = 4, 3e8
_DIVERGED = 1e3  # times the least gap so far: then there may be no solution
_NEXT_SHARE = 0.1  # of the gap at a check that failed, at which the next is due
_RESTORING_STEPS = 2  # whose work a check may spend on feasibility, and twice that each next time
_OVERRUN = 10  # times the expected cost: curved rows that take longer may suit sweeps better
_NEAR = 1e-3  # the error from which a pair is a better start for sweeps than the one given
_PATIENCE = 50  # checks without progress


def _largest(y: Floats) -> float:
    return float(np.abs(y).max(initial=1.0))


class InteriorPoint:
    """`cost` is about the work of a solve, from an exact count of the factor."""

    def __init__(
        self, problem: Composite, h: Mapped, scaling: Scaling, run: Run, monitor: SaddleMonitor
    ) -> None:
        self._problem, self._h, self._run, self._monitor = problem, h, run, monitor
        self._stacked = Stacked(problem, h, scaling)
        self._system = system = NewtonSystem(self._stacked, run.clock)
        self._overhead = INTERIOR_STEP_OVERHEAD + INTERIOR_ROW_COST * len(system.D)
        step = system.cost + self._overhead
        self._restoring = _RESTORING_STEPS * step
        self.cost = USUAL_INTERIOR_STEPS * step * (1 if system.linear else _CURVED_FACTORISATIONS)

    def solve(self, point: Point, y: Floats) -> tuple[Point, Floats] | None:
        """Run until there is a status. If progress ends before that, return the best pair."""
        run, monitor, stacked, system = self._run, self._monitor, self._stacked, self._system
        best, least, stall = (point, y), min(monitor.error, _NEAR), Stall(_PATIENCE, gain=0.1)
        now = Iteration(stacked, system, point.x)
        ending = math.inf if system.linear else run.clock.work + _OVERRUN * self.cost
        lowest, promising, reach = now.gap(), math.inf, _largest(now.y) / CERTIFICATE_TOL**0.5
        steps, last_step, last_work, usual = 0, 0, run.clock.work, True
        while True:
            lag = monitor.error <= 2 * monitor.coupling_error
            step = now.advance(run.stride(_MOST_FACTORISATIONS), lag)
            run.epochs, steps = run.epochs + (step.factorisations if step else 1), steps + 1
            run.clock.charge(self._overhead)
            if step is None and not run.limit:
                return best
            gap = now.gap() + now.unsettled
            near, diverges = self._is_near(now, gap), gap > _DIVERGED * lowest
            lowest = gap if diverges else min(lowest, gap)
            usual = (
                usual and steps < USUAL_INTERIOR_STEPS and not (diverges or promising < math.inf)
            )
            due = not usual and steps >= last_step + _STEPS_BETWEEN
            due |= run.clock.work > last_work + _WORK_BETWEEN or bool(run.settings.check_every)
            due |= _largest(now.y) > reach  # y may be a Farkas certificate, until x runs off too
            if not ((near and gap <= promising) or diverges or due or run.limit):
                continue
            reach = max(reach, 2 * _largest(now.y))
            pair = self._check(now, step, near)
            if run.status is not None:
                return None
            best, least = (pair, monitor.error) if monitor.error < least else (best, least)
            if stall.update(monitor.error) or run.clock.work > ending:
                return best
            last_step, last_work = steps, run.clock.work
            if near:
                promising = gap * _NEXT_SHARE

    def _point(self, x: Floats) -> Point:
        g = self._problem.g
        return self._problem.at(g.project(x[: g.size]))

    def _toward_feasible(self, x: Floats, violation: Floats, outside: Floats) -> Floats:
        """A Gauss-Newton step against these violations of h and g. The last factor holds the
        active rows stiffly, and lets the others give."""
        stacked = self._stacked
        target = -stacked.rows_of(violation, outside)
        return x + self._system.solve(np.zeros(stacked.size), target).dx[: len(x)]

    def _is_near(self, now: Iteration, gap: float) -> bool:
        """Whether the gap alone would let the check pass."""
        system, h, tol = self._system, self._h, self._run.tol
        if gap <= EPS * float((self._stacked.Q_diagonal * now.x) @ now.x):
            return True  # further steps would follow the rounding of Q along its null space
        terms = abs(float(system.gradient @ now.x)) + float(np.abs(now.y) @ np.abs(system.v))
        if gap > tol * (terms + self._monitor.measures.scale):
            return False
        point = self._point(now.x)
        objective = point.objective + h.terms.value(h.terms.project(h.matrix.matvec(point.x)))
        return not gap > tol * max(abs(objective), terms / MAX_CANCELLATION)

    def _check(self, now: Iteration, step: Step | None, near: bool) -> tuple[Point, Floats]:
        stacked, x, y = self._stacked, now.x, now.y
        if near:
            x, y = on_active_set(stacked, self._system, x, y, now.weights)
        point = self._point(x)
        y = self._monitor.admissible(point, stacked.multipliers_of_h(y))
        moves = None
        if step and not (near and now.gap()):  # a gap that has closed rules certificates out
            moves = step.dx[: len(point.x)], stacked.multipliers_of_h(step.dy, moves=True)
        self._monitor.check(point, y, moves, self._restoring, self._toward_feasible)
        self._restoring *= 2 if near else 1
        return point, y
