"""Decides, for every method, whether a point of a problem without h is optimal."""

from __future__ import annotations

import math

import numpy as np

from cdframe._result import Status
from cdframe._types import Floats, Indices
from cdframe.matrix._range import TINY
from cdframe.methods._composite import Composite, Point
from cdframe.methods._evidence import Evidence, Finding
from cdframe.methods._recession import Drift, is_unbounded
from cdframe.methods._run import Budget, Run, Verdict
from cdframe.methods._screening import Screen
from cdframe.methods._smoothed_gap import primal_part
from cdframe.methods._survey import Survey
from cdframe.methods._threshold import term_size, yardstick

_NO_MULTIPLIERS = np.zeros(0)


def _curvature_underflows(survey: Survey) -> bool:
    """Whether a piece with a residual only seems flat, so that its step says nothing."""
    moving = survey.entries[survey.residual != 0]
    for loss, fit in zip(survey.problem.losses, survey.point.fits, strict=True):
        squares = loss.squares()[moving]
        if fit.mean_curvature > 0 and (fit.mean_curvature * squares[squares > 0] < TINY).any():
            return True
    return False


class Judge:
    """Reports each check to the run, and leaves its `gap`, `estimate` and `threshold`.

    With `adopt`, a better point met on the way to a bound replaces the method's own. Screening
    shrinks `problem`; points are always points of the current one.
    """

    def __init__(
        self, problem: Composite, run: Run, start_scale: float, adopt: bool, smoothed: bool = False
    ) -> None:
        self._run, self._start_scale, self._adopt, self._smoothed = (
            run,
            start_scale,
            adopt,
            smoothed,
        )
        self._evidence, self._screen = Evidence(problem, run, start_scale), Screen()
        self._drift = Drift()
        self.gap = self.estimate = math.inf
        self.threshold = self._yardstick = 0.0
        # A witness is sought again only after the estimate has fallen below these.
        self._witness_below = self._screen_below = math.inf

    @property
    def problem(self) -> Composite:
        return self._evidence.problem

    def check(self, point: Point, gradient: Floats | None = None) -> Finding:
        """Judge the point, and return the finding from which the method may go on."""
        run, evidence = self._run, self._evidence
        finding = evidence.examine(point, gradient)
        survey, reliable = finding.survey, finding.reliable
        point = survey.point if self._adopt else point
        self._measure(point, finding.estimate + max(point.objective - survey.point.objective, 0))
        status, by_residual = None, False
        if not (math.isfinite(point.objective) and math.isfinite(survey.violation)):
            status = Status.NUMERICAL_ERROR
        elif evidence.lower == -math.inf and self._diverges(point.x):
            status = Status.UNBOUNDED
        elif self.gap > max(self.threshold, 1e3 * self.estimate):
            if self.estimate <= min(self.threshold, self._witness_below) / 3:
                if not evidence.careful and any(len(fit.curvature) > 1 for fit in point.fits):
                    evidence.careful = True  # from here on, the estimate decides things
                    return self.check(
                        point, survey.full_gradient if point is survey.point else None
                    )
                self._witness_below = self.estimate / 4
                found = evidence.seek_bound(finding, self.threshold, near=True)
                fall = point.objective - found.survey.point.objective
                if self._adopt and fall >= 0:
                    point, finding = found.survey.point, found
                self._measure(point, max(self.estimate, 4 * fall))
                by_residual = self.gap > self.threshold and self._stationary(found.survey)
            elif run.limit == Status.MAX_EPOCHS and self.gap == math.inf and reliable:
                evidence.seek_bound(finding, 4 * self.estimate, near=False)
                self.gap = evidence.gap(point)
        proven = run.tol > 0 and (by_residual or self.gap <= self.threshold)
        if status is None and proven and reliable:
            status = Status.OPTIMAL
        smoothed = primal_part(survey) if self._smoothed else math.nan
        self._report(point, status, by_residual, smoothed)
        return finding

    def accept(self, point: Point, gap: float) -> bool:
        """Take a gap that a method proved itself, and end the run if it is small enough."""
        self._evidence.offer(point, gap)
        self._measure(point, gap)
        if self._run.tol == 0 or self.gap > self.threshold:
            return False
        if self._evidence.blur(point, np.flatnonzero(point.x)):
            return False
        self._report(point, Status.OPTIMAL, False, math.nan)
        return True

    def screen(self, finding: Finding, point: Point, share: float) -> tuple[Point, Indices] | None:
        """Fix the pieces that the finding proves optimal, if they are at least this share.

        Return the point in the smaller problem, and the pieces that are left.
        """
        near = self.estimate < min(self._screen_below, 1e-2 * self._yardstick)
        if near and finding.loose and not self._adopt:
            # Scaling gave no dual point, and a named method has been asked to screen.
            self._screen_below = self.estimate / 100
            finding = self._evidence.witness(finding, self.estimate, Budget(self._run.watch, 1e7))
        reduced = self._screen.reduce(finding.survey, finding.bound, point, share)
        if reduced is None:
            return None
        problem, point, kept = reduced
        self._evidence.use(problem)
        return point, kept

    def _measure(self, point: Point, estimate: float) -> None:
        size, tol = term_size(self.problem, point), self._run.tol
        self._yardstick = yardstick(point.objective, size, self._start_scale, tol)
        self.gap, self.estimate = self._evidence.gap(point), estimate
        self.threshold = tol * self._yardstick

    def _stationary(self, survey: Survey) -> bool:
        """Without a usable bound: the residual is small, and much more work found little gain."""
        gradient = np.abs(survey.gradient - survey.q) + np.abs(survey.q)
        size = float(gradient @ (gradient / survey.g.repeat(survey.curvature)))
        small = survey.violation <= self._run.tol**2 * max(size, self._start_scale)
        small = small and not _curvature_underflows(survey)
        small = small and self.estimate <= self.threshold
        small = small and not self._evidence.hides_gain(survey, self.threshold)
        return small and not self._run.watch.expired

    def _diverges(self, x: Floats) -> bool:
        direction = self._drift.direction(x)
        return direction is not None and is_unbounded(self.problem, (), x, direction)

    def _report(
        self, point: Point, status: Status | None, by_residual: bool, smoothed: float
    ) -> None:
        gap = self.estimate if by_residual else self.gap
        objective, bounded = point.objective, not by_residual
        if status == Status.UNBOUNDED:
            objective, gap, bounded = -math.inf, math.inf, False
        error = gap if gap < math.inf else max(self.estimate, 2 * self.threshold)
        error = error / self._yardstick if self._yardstick else math.inf if error else 0.0
        x = self._screen.whole(point.x)
        verdict = Verdict(x, _NO_MULTIPLIERS, objective, gap, bounded, 0.0, error, status, smoothed)
        # Rounding must not make an earlier point with a larger gap look better.
        self._run.report(verdict, objective - 1e-14 * abs(objective) * self._run.epochs**0.5)
