"""The augmented Lagrangian method: sweeps on the envelope of h, and moves of its multipliers."""

from __future__ import annotations

import math

from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._scaling import Scaling
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD
from cdframe.stopping._run import Run
from cdframe.stopping._saddle_monitor import SaddleMonitor
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet

_ACCURACY = 0.1  # of a subproblem, relative to the squared step of the multipliers


class Sweeping:
    """Each round lowers f + g + the envelope of h on a working set, then moves the multipliers."""

    name = "alm"

    def __init__(
        self,
        problem: Composite,
        h: Mapped,
        scaling: Scaling,
        run: Run,
        monitor: SaddleMonitor,
        y: Floats,
    ) -> None:
        self._monitor = monitor
        self._problem, self._h, self._scaling, self._run = problem, h, scaling, run
        self._working_set = WorkingSet()
        self.rho, self._proximal_centre = scaling.penalty, y
        self._last_step, self._work = math.inf, 0.0
        self._started = False
        self._violation, self._caution = math.inf, 1.0

    def _pose(self, point: Point) -> tuple[Composite, Point]:
        loss = Loss.augmenting(self._h, self.rho * self._scaling.rows, self._proximal_centre)
        subproblem = self._problem.replace(losses=(*self._problem.losses, loss))
        loss_values = (*point.loss_values, loss.at(loss.argument(point.x)))
        return subproblem, subproblem.at(point.x, loss_values, point.penalty)

    def round(self, point: Point, y: Floats, prox_gradient: ProxGradient) -> tuple[Point, Floats]:
        clock = self._run.clock
        weights = self.rho * self._h.terms.repeat(self._scaling.rows)
        step = float(((y - self._proximal_centre) ** 2 / weights).sum())
        # Once the multipliers are good enough, moving them only disturbs the dual residual.
        finishing = self._started and self._monitor.coupling_error <= self._run.tol / 2
        subproblem, start = self._pose(point)
        if self._started:
            prox_gradient = ProxGradient(subproblem, start, prox_gradient.full_gradient)
            if prox_gradient.violation <= step and not finishing:
                self._adapt(step, subproblem.pass_cost)
                self._proximal_centre = y
                subproblem, start = self._pose(point)
                prox_gradient = ProxGradient(subproblem, start)
                self._caution = min(2 * self._caution, 1.0)
            elif prox_gradient.violation > self._violation / 2:
                # The sweeps' steps can be far shorter than the check's, as in a wide block.
                self._caution = max(self._caution / 10, 1e-6)
        else:
            prox_gradient = ProxGradient(subproblem, start)
        self._started, self._violation = True, prox_gradient.violation
        pieces, _ = self._working_set.choose(prox_gradient)
        target = _ACCURACY * min(
            max(step / 4, 1e-2 * prox_gradient.violation), prox_gradient.violation
        )
        target, before = 1e-2 * prox_gradient.violation if finishing else target, clock.work
        goal = InnerTolerance(
            self._caution * target, 1e-3 * self._caution * target, ALM_ROUND_OVERHEAD
        )
        with self._run.round(subproblem.g.count) as budget:
            end = self._working_set.descend(
                subproblem, start, pieces, goal, budget, self._run.next_seed
            )
        self._work += clock.work - before
        clock.charge(ALM_ROUND_OVERHEAD)
        point = self._problem.at(end.x, end.loss_values[:-1], end.penalty)
        return point, self._monitor.admissible(point, end.loss_values[-1].gradient)

    def _adapt(self, step: float, pass_cost: float) -> None:
        """A larger penalty needs fewer rounds, but makes each subproblem harder."""
        contraction = step / self.rho / self._last_step if self._last_step else 1.0
        effort = self._work / (4 * pass_cost + ALM_ROUND_OVERHEAD)
        self._last_step, self._work = step / self.rho, 0.0
        limiting = self._monitor.coupling_error > 1e-3 * self._monitor.error
        if contraction > 0.3 and effort < 5 and limiting:
            self.rho *= 3
        elif contraction < 0.02 and effort > 10:
            self.rho /= 2
