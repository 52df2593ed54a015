"""Checks the points of a problem without h: measure, polish if in doubt, and report."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._lower_bound import Certificate, LowerBound
from cdframe.certify._measures import Measures
from cdframe.certify._newton_probe import hidden_gain
from cdframe.certify._polish import FAR_FROM_OPTIMUM, NEAR_OPTIMUM, polish, polished_point
from cdframe.certify._recession import Drift, is_unbounded
from cdframe.certify._residuals import stationarity
from cdframe.certify._run import Checkpoint, Run
from cdframe.certify._screening import Screen
from cdframe.certify._smoothed_gap import primal_part
from cdframe.certify._status import is_optimal
from cdframe.certify._tolerances import (
    LOOSE,
    OBJECTIVE_NOISE,
)
from cdframe.certify._unpenalised import Unpenalised
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.results._result import Status
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import BRIEF_WORK

_NO_MULTIPLIERS = np.zeros(0)
# Polishing starts at an estimate of this share of the allowed gap, and again after each such fall.
_POLISH_BELOW = 1 / 3
# For screening alone, it starts at this relative error, and again after each such fall.
_SCREEN_BELOW = 1e-2
_ESTIMATE_ERROR = 4  # the factor by which a fall or an estimate may understate the error


class Monitor:
    """Reports each check to the run, and keeps its `measures`.

    With `adopt`, a better point met on the way to a bound replaces the method's own. Screening
    shrinks `problem`; points are always points of the current one.
    """

    def __init__(
        self,
        problem: Composite,
        run: Run,
        data: DataScale,
        free: Unpenalised | None,
        adopt: bool,
        smoothed: bool = False,
    ) -> None:
        self.run, self.data, self._adopt, self._smoothed = run, data, adopt, smoothed
        self._lower_bound, self._screen, self._drift = (
            LowerBound(problem, run, data, free),
            Screen(),
            Drift(),
        )
        self.measures = Measures(math.nan, 0.0)
        self.solution: ProxGradient | None = None  # at the point that passed
        self._polished_at = self._screened_at = math.inf  # the estimates then

    @property
    def problem(self) -> Composite:
        return self._lower_bound.problem

    @property
    def allowed_gap(self) -> float:
        return self.run.tol * self.measures.scale

    def check(
        self, point: Point, gradient: Floats | None = None, cold: bool = False
    ) -> Certificate:
        """Check the point, and return the certificate from which the method may go on."""
        run, lower_bound = self.run, self._lower_bound
        certificate = lower_bound.certify(point, gradient, cold and run.limit is None)
        point = self._measure(point, certificate)
        if (
            self._inconclusive()
            and not lower_bound.careful
            and max(map(len, point.curvatures), default=0) > 1
        ):
            lower_bound.careful = True  # from here on, the estimate decides things
            known = certificate.step.full_gradient if point is certificate.point else None
            certificate = lower_bound.certify(point, known)
            point = self._measure(point, certificate)
        m = self.measures
        if not m.failed and lower_bound.value == -math.inf and self._has_ray(point.x):
            self.measures = m._replace(ray=True)
        elif self._inconclusive():
            point, certificate = self._polish(point, certificate)
        elif run.limit == Status.MAX_EPOCHS and m.gap == math.inf and certificate.reliable:
            polish(lower_bound, certificate, _ESTIMATE_ERROR * m.estimate, FAR_FROM_OPTIMUM, run)
            self.measures = m._replace(gap=lower_bound.gap(point))
        if self._adopt and certificate.refined is not None:
            point = self._if_still_optimal(certificate.refined) or point
        self._report(point, primal_part(certificate.step) if self._smoothed else math.nan)
        self.solution = certificate.step if run.status == Status.OPTIMAL else None
        return certificate

    def accept(self, point: Point, gap: float) -> bool:
        """Take a gap that a method proved itself, and end the run if it is small enough."""
        self._accuracy = self._lower_bound.accuracy(point)
        if self._accuracy.reliable:
            self._lower_bound.update(point, gap)
        m = self._accuracy.measures(point.objective)
        self.measures = m._replace(gap=self._lower_bound.gap(point), estimate=gap)
        if optimal := is_optimal(self.measures, self.run.tol):
            self._report(point, math.nan)
        return optimal

    def screen(
        self, certificate: Certificate, point: Point, share: float
    ) -> tuple[Point, Indices] | None:
        """Fix the pieces that the certificate proves optimal, if they are at least this share.

        Return the point in the smaller problem, and the pieces that are left.
        """
        m, run = self.measures, self.run
        near = m.estimate < _SCREEN_BELOW * min(self._screened_at, m.scale)
        if near and certificate.bound.gap > LOOSE * certificate.estimate and not self._adopt:
            # Scaling gave no dual point, and a named method has been asked to screen.
            self._screened_at, budget = m.estimate, Budget(run.clock, BRIEF_WORK)
            polished = polished_point(certificate.step, m.estimate, budget, run.next_seed())
            certificate = self._lower_bound.certify(polished)
        reduced = self._screen.reduce(certificate.step, certificate.bound, point, share)
        if reduced is None:
            return None
        problem, point, kept = reduced
        self._lower_bound.use(problem)
        return point, kept

    def _measure(self, point: Point, certificate: Certificate) -> Point:
        """Set the measures of the method's point, or of the better one, and return that point."""
        point = certificate.point if self._adopt else point
        same = point is certificate.point
        self._accuracy = certificate.accuracy if same else self._lower_bound.accuracy(point)
        self.measures = self._accuracy.measures(point.objective)._replace(
            gap=self._lower_bound.gap(point),
            estimate=certificate.estimate + max(point.objective - certificate.point.objective, 0),
            failed=not (
                math.isfinite(point.objective) and math.isfinite(certificate.step.violation)
            ),
        )
        return point

    def _inconclusive(self) -> bool:
        """Whether the point seems optimal, and only its dual point is at fault."""
        m, allowed = self.measures, self.allowed_gap
        seems_optimal = m.estimate <= _POLISH_BELOW * min(allowed, self._polished_at)
        return seems_optimal and not m.failed and m.gap > max(allowed, LOOSE * m.estimate)

    def _polish(self, point: Point, certificate: Certificate) -> tuple[Point, Certificate]:
        """Look for a bound. Failing that, gather the evidence that can stand in for one."""
        run, estimate = self.run, self.measures.estimate
        self._polished_at = estimate
        found = polish(self._lower_bound, certificate, self.allowed_gap, NEAR_OPTIMUM, run)
        fall = point.objective - found.point.objective
        if self._adopt and fall >= -self._accuracy.roundoff:
            point, certificate, self._accuracy = found.point, found, found.accuracy
        self.measures = m = self._accuracy.measures(point.objective)._replace(
            gap=self._lower_bound.gap(point), estimate=max(estimate, _ESTIMATE_ERROR * fall)
        )
        if not is_optimal(m, run.tol):
            m = m._replace(dual_residual=stationarity(found.step, self.data.resolved))
            if is_optimal(m._replace(hidden_gain=0.0), run.tol):
                noise, budget = found.accuracy.roundoff, run.proof_budget()
                m = m._replace(hidden_gain=hidden_gain(found.step, self.allowed_gap, noise, budget))
                if _falls_where_flat(found.step):
                    self.measures = self.measures._replace(ray=True)
                elif is_optimal(m, run.tol) and not run.clock.expired:
                    self.measures = m
        return point, certificate

    def _if_still_optimal(self, refined: Point) -> Point | None:
        """The last Newton step changes the objective by next to nothing, but adds digits to x."""
        if not is_optimal(self.measures, self.run.tol):
            return None
        if self._lower_bound.gap(refined) > self.allowed_gap:  # by the objective's rounding
            self._lower_bound.certify(refined)
        m = self.measures._replace(objective=refined.objective, gap=self._lower_bound.gap(refined))
        if not is_optimal(m, self.run.tol):
            return None
        self.measures = m
        return refined

    def _has_ray(self, x: Floats) -> bool:
        direction = self._drift.direction(x)
        return direction is not None and is_unbounded(self.problem, (), x, direction)

    def _report(self, point: Point, smoothed: float) -> None:
        x, run = self._screen.whole(point.x), self.run
        checkpoint = Checkpoint.of(x, _NO_MULTIPLIERS, self.measures, run.tol, 0.0, smoothed)
        noise = self._accuracy.roundoff + OBJECTIVE_NOISE * abs(point.objective)
        run.report(checkpoint, point.objective + noise, noise)


def _falls_where_flat(step: ProxGradient) -> bool:
    """Whether the variables without curvature have a ray, however small its slope."""
    problem, point = step.problem, step.point
    d = np.zeros(problem.g.size)
    d[step.entries] = step.stepped - step.x
    d[problem.diagonal(point.curvatures) != 0] = 0
    return is_unbounded(problem, (), point.x, d)
