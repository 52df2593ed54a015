"""Decides, for every method, whether a point of a problem without h is optimal."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certificates._gap_scale import gap_scale, term_size
from cdframe.certificates._recession import Drift, is_unbounded
from cdframe.certificates._screening import Screen
from cdframe.certificates._smoothed_gap import primal_part
from cdframe.matrix._range import TINY
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.results._result import Status
from cdframe.runtime._deadline import Budget
from cdframe.stopping._lower_bound import LowerBound, Measures
from cdframe.stopping._run import Checkpoint, Run

_NO_MULTIPLIERS = np.zeros(0)


def _curvature_underflows(prox_gradient: ProxGradient) -> bool:
    """Whether a piece with a residual only seems flat, so that its step says nothing."""
    moving = prox_gradient.entries[prox_gradient.residual != 0]
    for loss, loss_value in zip(
        prox_gradient.problem.losses, prox_gradient.point.loss_values, strict=True
    ):
        squares = loss.squares()[moving]
        if (
            loss_value.mean_curvature > 0
            and (loss_value.mean_curvature * squares[squares > 0] < TINY).any()
        ):
            return True
    return False


class Monitor:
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
        self._lower_bound, self._screen = LowerBound(problem, run, start_scale), Screen()
        self._drift = Drift()
        self.gap = self.estimate = math.inf
        self.threshold = self._gap_scale = 0.0
        # A polish is sought again only after the estimate has fallen below these.
        self._polish_below = self._screen_below = math.inf

    @property
    def problem(self) -> Composite:
        return self._lower_bound.problem

    def check(self, point: Point, gradient: Floats | None = None) -> Measures:
        """Check the point, and return the measures from which the method may go on."""
        run, lower_bound = self._run, self._lower_bound
        measures = lower_bound.examine(point, gradient)
        prox_gradient, reliable = measures.prox_gradient, measures.reliable
        point = prox_gradient.point if self._adopt else point
        self._measure(
            point, measures.estimate + max(point.objective - prox_gradient.point.objective, 0)
        )
        status, by_residual = None, False
        if not (math.isfinite(point.objective) and math.isfinite(prox_gradient.violation)):
            status = Status.NUMERICAL_ERROR
        elif lower_bound.lower == -math.inf and self._diverges(point.x):
            status = Status.UNBOUNDED
        elif self.gap > max(self.threshold, 1e3 * self.estimate):
            if self.estimate <= min(self.threshold, self._polish_below) / 3:
                if not lower_bound.careful and any(
                    len(loss_value.curvature) > 1 for loss_value in point.loss_values
                ):
                    lower_bound.careful = True  # from here on, the estimate decides things
                    return self.check(
                        point, prox_gradient.full_gradient if point is prox_gradient.point else None
                    )
                self._polish_below = self.estimate / 4
                found = lower_bound.seek_bound(measures, self.threshold, near=True)
                fall = point.objective - found.prox_gradient.point.objective
                if self._adopt and fall >= 0:
                    point, measures = found.prox_gradient.point, found
                self._measure(point, max(self.estimate, 4 * fall))
                by_residual = self.gap > self.threshold and self._stationary(found.prox_gradient)
            elif run.limit == Status.MAX_EPOCHS and self.gap == math.inf and reliable:
                lower_bound.seek_bound(measures, 4 * self.estimate, near=False)
                self.gap = lower_bound.gap(point)
        proven = run.tol > 0 and (by_residual or self.gap <= self.threshold)
        if status is None and proven and reliable:
            status = Status.OPTIMAL
        smoothed = primal_part(prox_gradient) if self._smoothed else math.nan
        self._report(point, status, by_residual, smoothed)
        return measures

    def accept(self, point: Point, gap: float) -> bool:
        """Take a gap that a method proved itself, and end the run if it is small enough."""
        self._lower_bound.update(point, gap)
        self._measure(point, gap)
        if self._run.tol == 0 or self.gap > self.threshold:
            return False
        if self._lower_bound.objective_roundoff(point, np.flatnonzero(point.x)):
            return False
        self._report(point, Status.OPTIMAL, False, math.nan)
        return True

    def screen(
        self, measures: Measures, point: Point, share: float
    ) -> tuple[Point, Indices] | None:
        """Fix the pieces that the measures proves optimal, if they are at least this share.

        Return the point in the smaller problem, and the pieces that are left.
        """
        near = self.estimate < min(self._screen_below, 1e-2 * self._gap_scale)
        if near and measures.loose and not self._adopt:
            # Scaling gave no dual point, and a named method has been asked to screen.
            self._screen_below = self.estimate / 100
            measures = self._lower_bound.polish(
                measures, self.estimate, Budget(self._run.clock, 1e7)
            )
        reduced = self._screen.reduce(measures.prox_gradient, measures.bound, point, share)
        if reduced is None:
            return None
        problem, point, kept = reduced
        self._lower_bound.use(problem)
        return point, kept

    def _measure(self, point: Point, estimate: float) -> None:
        size, tol = term_size(self.problem, point), self._run.tol
        self._gap_scale = gap_scale(point.objective, size, self._start_scale, tol)
        self.gap, self.estimate = self._lower_bound.gap(point), estimate
        self.threshold = tol * self._gap_scale

    def _stationary(self, prox_gradient: ProxGradient) -> bool:
        """Without a usable bound: the residual is small, and much more work found little gain."""
        gradient = np.abs(prox_gradient.gradient - prox_gradient.q) + np.abs(prox_gradient.q)
        size = float(gradient @ (gradient / prox_gradient.g.repeat(prox_gradient.curvature)))
        small = prox_gradient.violation <= self._run.tol**2 * max(size, self._start_scale)
        small = small and not _curvature_underflows(prox_gradient)
        small = small and self.estimate <= self.threshold
        small = small and not self._lower_bound.hides_gain(prox_gradient, self.threshold)
        return small and not self._run.clock.expired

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
        error = error / self._gap_scale if self._gap_scale else math.inf if error else 0.0
        x = self._screen.whole(point.x)
        checkpoint = Checkpoint(
            x, _NO_MULTIPLIERS, objective, gap, bounded, 0.0, error, status, smoothed
        )
        # Rounding must not make an earlier point with a larger gap look better.
        self._run.report(checkpoint, objective - 1e-14 * abs(objective) * self._run.epochs**0.5)
