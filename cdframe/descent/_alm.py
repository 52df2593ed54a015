"""The augmented Lagrangian method (Rockafellar, 1976), whose subproblems are solved inexactly."""

from __future__ import annotations

import math

from cdframe.certify._saddle import Pair, Saddle
from cdframe.descent._loop import Round, WorkingSetMethod
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet

_SUBPROBLEM_ERROR = 0.1  # relative to the squared step of the multipliers


class AugmentedLagrangian(WorkingSetMethod):
    """Each round lowers f + g + the Moreau envelope of h. The envelope's centre moves to the new
    multipliers once the subproblem is solved as far as their step."""

    name = "alm"

    def __init__(self, saddle: Saddle, pair: Pair) -> None:
        super().__init__(saddle.run, WorkingSet())
        self._saddle, self.pair = saddle, pair
        self._penalty, self._centre = saddle.scaling.penalty, pair[1]
        self._last_step, self._caution = math.inf, 1.0
        self._violation: float | None = None  # at the start of the last round
        self._work = 0.0  # of the rounds since the centre moved

    def check(self) -> None:
        self._gradient = self._saddle.monitor.check(*self.pair).full_gradient

    def step(self) -> None:
        clock, before = self.run.clock, self.run.clock.work
        super().step()
        self._work += clock.work - before
        clock.charge(ALM_ROUND_OVERHEAD)

    def next_round(self) -> Round:
        _, h, scaling, run, monitor = self._saddle
        y, weights = self.pair[1], self._penalty * h.terms.repeat(scaling.rows)
        dual_step = float(((y - self._centre) ** 2 / weights).sum())
        # Once the multipliers are good enough, moving them only disturbs the dual residual.
        finishing = self._violation is not None and monitor.coupling_error <= run.tol / 2
        if self._violation is None:
            start = ProxGradient(*self._subproblem())
        else:
            start = ProxGradient(*self._subproblem(), self._gradient)
            if start.violation <= dual_step and not finishing:
                self._adapt_penalty(dual_step, start.problem.pass_cost)
                self._centre, self._caution = y, min(2 * self._caution, 1.0)
                start = ProxGradient(*self._subproblem())
            elif start.violation > self._violation / 2:
                # The sweeps' steps can be far shorter than the check's, as in a wide block.
                self._caution = max(self._caution / 10, 1e-6)
        self._violation = violation = start.violation
        target = _SUBPROBLEM_ERROR * min(max(dual_step / 4, 1e-2 * violation), violation)
        target = self._caution * (1e-2 * violation if finishing else target)
        goal = InnerTolerance(target, 1e-3 * target, ALM_ROUND_OVERHEAD)
        return Round(start.problem, start.point, self.working_set.choose(start)[0], goal)

    def move_to(self, end: Point) -> None:
        point = self._saddle.problem.at(end.x, end.loss_values[:-1], end.penalty)
        self.pair = point, self._saddle.monitor.admissible(point, end.loss_values[-1].gradient)

    def _subproblem(self) -> tuple[Composite, Point]:
        (problem, h, scaling, *_), point = self._saddle, self.pair[0]
        loss = Loss.augmenting(h, self._penalty * scaling.rows, self._centre)
        subproblem = problem.replace(losses=(*problem.losses, loss))
        loss_values = (*point.loss_values, loss.at(loss.argument(point.x)))
        return subproblem, subproblem.at(point.x, loss_values, point.penalty)

    def _adapt_penalty(self, dual_step: float, pass_cost: float) -> None:
        """A larger penalty needs fewer rounds, but makes each subproblem harder."""
        monitor, step = self._saddle.monitor, dual_step / self._penalty
        contraction = step / self._last_step if self._last_step else 1.0
        effort = self._work / (4 * pass_cost + ALM_ROUND_OVERHEAD)
        self._last_step, self._work = step, 0.0
        limiting = monitor.coupling_error > 1e-3 * monitor.error
        if contraction > 0.3 and effort < 5 and limiting:
            self._penalty *= 3
        elif contraction < 0.02 and effort > 10:
            self._penalty /= 2
