"""Working sets on a convex problem without h, with Gap Safe screening between the rounds."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._monitor import Monitor
from cdframe.certify._stall import Standstill
from cdframe.certify._tolerances import LOOSE
from cdframe.descent._cache import Cache
from cdframe.descent._loop import Round, WorkingSetMethod
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.runtime._costs import (
    BRIEF_WORK,
    NEARLY_ALL,
    ROUND_OVERHEAD,
    SCREENING_ENTRY_COST,
    USUAL_EPOCHS,
)
from cdframe.subproblem._quadratic_model import InnerTolerance

_FIRST_AIM = 0.6  # of tol, for a first round that can tell its own gap


def working_set_cost(problem: Composite) -> float:
    return USUAL_EPOCHS * problem.pass_cost


class Convex(WorkingSetMethod):
    def __init__(
        self, monitor: Monitor, cache: Cache, point: Point, gradient: Floats | None = None
    ) -> None:
        super().__init__(monitor.run, cache.working_set)
        self.name = "working-set" if monitor.problem.quadratic else "working-set-newton"
        self._monitor, self._whole = monitor, monitor.problem
        self._point, self._gradient = point, gradient
        # Quasi-Newton steps aim at tol, and at no more.
        aims_at_tol = self.run.tol > 0 and not self.run.settings.to_rounding
        self._quasi_newton = cache.quasi_newton if aims_at_tol else None
        self._rounds, self._caution, self._standstill = 0, 1.0, Standstill()
        self._start, self._idle = self.run.clock.work, False

    @property
    def work(self) -> float:
        """So far, without the checks that the caller asks of any method."""
        rounds = 0 if self.run.settings.check_every else self._rounds
        return self.run.clock.work - self._start + rounds * ROUND_OVERHEAD

    def check(self) -> None:
        cold = self._rounds == 0 and not self._point.x.any()
        self._certificate = certificate = self._monitor.check(self._point, self._gradient, cold)
        del self._point, self._gradient  # the certificate has them, or better ones
        self._idle = self._standstill.update(
            certificate.point.objective, certificate.step.violation
        )

    @property
    def stands_still(self) -> bool:
        """With a tol of 0 the run goes on to its limit even so."""
        return (self._idle and self.run.tol > 0) or self._monitor.measures.failed

    def step(self) -> None:
        run, last, measures = self.run, self._certificate.step, self._monitor.measures
        # Far from the optimum the Hessian changes too quickly for a quasi-Newton method.
        if not measures.estimate < abs(measures.objective) or last.problem is not self._whole:
            self._quasi_newton = None
        if (method := self._quasi_newton) is not None:
            with run.round(last.problem.g.count) as budget:
                end = method.descend(last.problem, last.point, last.full_gradient, run.tol, budget)
            # Try quasi-Newton once more if its first run met its own tolerance.
            self._quasi_newton = method if method.arrived and self._rounds == 0 else None
            self.move_to(end)
        elif self._idle:  # more epochs would change nothing but the rounding
            run.epochs += run.stride(math.inf)
            self._point, self._gradient = last.point, last.full_gradient
        else:
            del last  # its vectors are as long as x
            super().step()

    def move_to(self, end: Point) -> None:
        self._point, self._gradient, self._rounds = end, None, self._rounds + 1

    def next_round(self) -> Round:
        monitor, certificate, point = self._monitor, self._certificate, self._certificate.point
        del self._certificate
        pieces, left_out = self.working_set.choose(certificate.step)
        goal = self._goal(certificate.step, left_out)
        screening = ROUND_OVERHEAD + SCREENING_ENTRY_COST * monitor.problem.g.size
        pays = goal.rough > goal.fine and monitor.problem.pass_cost > screening
        if pays and (smaller := monitor.screen(certificate, point, NEARLY_ALL)) is not None:
            point, kept = smaller
            pieces = np.flatnonzero(np.isin(kept, pieces, assume_unique=True))
        return Round(monitor.problem, point, pieces, goal)

    def _goal(self, step: ProxGradient, left_out: float) -> InnerTolerance:
        """A round may stop at the violation of the pieces that it leaves out, since the next pass
        will show new ones. Otherwise it aims to be the last."""
        monitor = self._monitor
        final = self._caution * step.violation * min(0.25, self._needed_fall(step))
        complete = not left_out and len(step.pieces) > NEARLY_ALL * monitor.problem.g.count
        complete = complete and monitor.allowed_gap > 0
        rough = max(final, 0.03 * left_out, (1e-8 if complete else 1e-4) * step.violation)
        if rough == final:  # should this round not be the last after all, the next aims lower
            self._caution /= 10
        if self.run.settings.to_rounding:
            return InnerTolerance(rough, 0.0, BRIEF_WORK)
        # Work that costs less than a further round may spare one. The pieces left out set a low
        # floor: where columns are alike, their violations overlap and the sum says too much.
        fine = max(1e-3 * final, 1e-5 * left_out)
        spare = monitor.problem.pass_cost + 2 * ROUND_OVERHEAD
        gap = _FIRST_AIM * self.run.tol if complete and self._rounds == 0 else 0.0
        return InnerTolerance(rough, fine, spare, gap)

    def _needed_fall(self, step: ProxGradient) -> float:
        """The share of the violation at which the gap should be half of what is allowed. The gap
        falls like the violation if g is quadratic, and else like its root, or faster."""
        m = self._monitor.measures
        tight = m.gap <= LOOSE * m.estimate
        fall = min(0.5 * self._monitor.allowed_gap / ((m.gap if tight else 3 * m.estimate) or 1), 1)
        return fall if tight and "quadratic" in step.g.atoms.traits else fall**2
