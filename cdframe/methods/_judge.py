"""Decides, for every method, whether a point of a problem without h is optimal."""

from __future__ import annotations

import math

import numpy as np

from cdframe._result import Status
from cdframe._types import Floats, Indices
from cdframe.atoms._shape import unpenalised
from cdframe.methods._composite import Composite, Point
from cdframe.methods._dual_bound import NO_BOUND, best_bound
from cdframe.methods._recession import Drift, is_unbounded
from cdframe.methods._restriction import Restriction
from cdframe.methods._run import Budget, Run, Verdict
from cdframe.methods._screening import largest_lipschitz, screened
from cdframe.methods._smoothed_gap import primal_part
from cdframe.methods._survey import Survey
from cdframe.methods._threshold import cancellation, term_size, yardstick
from cdframe.methods._witness import find_witness, settle_unpenalised

# Up to this many unpenalised variables are settled before every check.
_FEW = 32
_EPS = float(np.finfo(float).eps)
_NO_MULTIPLIERS = np.zeros(0)


class Judge:
    """Keeps the best lower bound and the best point, and reports each check to the run.

    With `adopt`, a better point met on the way to a bound replaces the method's own. Screening
    shrinks `problem`; points are always points of the current one.
    """

    def __init__(
        self, problem: Composite, run: Run, start_scale: float, adopt: bool, smoothed: bool = False
    ) -> None:
        self._smoothed = smoothed
        self._run, self._start_scale, self._adopt = run, start_scale, adopt
        self._use(problem)
        self._lower = -math.inf
        self._whole: Floats | None = None  # after screening: all variables, and which are left
        self._left = np.zeros(0, np.int64)
        self._drift = Drift()
        self._witness_below = self._screen_below = math.inf
        self._lipschitz: list[float] | None = None
        self.bound, self._sharp = NO_BOUND, False

    def _use(self, problem: Composite) -> None:
        self.problem = problem
        free = unpenalised(problem.g)
        self._free = free if 0 < len(free) <= min(_FEW, problem.g.count - 1) else None

    def check(self, point: Point, gradient: Floats | None = None) -> Survey:
        """Judge the point, and return the survey from which the method may go on."""
        run = self._run
        survey = self._survey(point, gradient)
        point = survey.point if self._adopt else point
        self.estimate = self._raise_bound(survey) + max(point.objective - survey.point.objective, 0)
        bound, sharp = self.bound, self._sharp
        self.threshold = run.tol * self._yardstick(point)
        status, by_residual = None, False
        if not (math.isfinite(point.objective) and math.isfinite(survey.violation)):
            status = Status.NUMERICAL_ERROR
        elif self._lower == -math.inf and self._diverges(point.x):
            status = Status.UNBOUNDED
        elif self._gap(point) > max(self.threshold, 1e3 * self.estimate):
            near = self.estimate <= min(self.threshold, self._witness_below) / 3
            if near or (run.limit == Status.MAX_EPOCHS and self._lower == -math.inf):
                found = self._seek_witness(survey, point.objective)
                if near and self._adopt and found.point.objective <= point.objective:
                    point, survey, bound = found.point, found, NO_BOUND
                by_residual = near and self._gap(point) > self.threshold and self._stationary(found)
        self.bound, self.gap = bound, self._gap(point)
        if status is None and run.tol > 0 and (by_residual or self.gap <= self.threshold):
            status = Status.OPTIMAL if sharp else None
        self._report(
            point, status, by_residual, primal_part(survey) if self._smoothed else math.nan
        )
        return survey

    def glance(self, point: Point, gradient: Floats) -> Survey:
        """Survey the point and estimate its error, with no bound and no report."""
        survey = Survey(self.problem, point, gradient)
        self.estimate, self.gap, self.bound = survey.estimate(), math.inf, NO_BOUND
        self.threshold = self._run.tol * self._yardstick(point)
        return survey

    def offer_gap(self, point: Point, gap: float) -> None:
        """Take a proven gap at the point as a lower bound, less the rounding of both."""
        size = term_size(self.problem, point)
        self._lower = max(self._lower, point.objective - gap - 4 * _EPS * (size + gap))

    def accept(self, point: Point) -> bool:
        """End the run, with no pass over the data, if the bounds so far prove the point optimal."""
        self.gap, self.threshold = self._gap(point), self._run.tol * self._yardstick(point)
        if self._run.tol == 0 or self.gap > self.threshold:
            return False
        if self._blur(point, np.flatnonzero(point.x)):
            return False
        self._report(point, Status.OPTIMAL, False, math.nan)
        return True

    def _survey(self, point: Point, gradient: Floats | None = None) -> Survey:
        settled = point
        if self._free is not None and math.isfinite(point.objective):
            settled = settle_unpenalised(self.problem, point, self._free)
        self._run.watch.charge(self.problem.pass_cost)
        return Survey(self.problem, settled, gradient if settled is point else None)

    def _raise_bound(self, survey: Survey) -> float:
        """Take the surveyed point's bound, and return the estimate of its error."""
        if self._run.watch.overdue:
            self.bound, self._sharp = NO_BOUND, False
            return math.inf
        estimate = survey.estimate()
        usable = math.isfinite(estimate) and not self._run.watch.overdue
        self.bound = best_bound(survey, estimate) if usable else NO_BOUND
        if blur := self._blur(survey.point, survey.entries):
            self.bound, estimate = NO_BOUND, max(estimate, blur)
        self._sharp = not blur
        if self.bound.gap < math.inf:
            self.offer_gap(survey.point, self.bound.gap)
        return estimate

    def _blur(self, point: Point, support: Indices) -> float:
        """Zero, unless x has drifted so far along a flat direction that rounding makes its
        objective unreliable: then by how much."""
        accuracy = max(self._run.tol / 10, 1e-9) * max(abs(point.objective), self._start_scale)
        rounding = cancellation(self.problem, point, support)
        rounding += 1e-15 * term_size(self.problem, point)
        return 0.0 if rounding <= accuracy else rounding

    def _gap(self, point: Point) -> float:
        return max(point.objective - self._lower, 0.0)

    def _yardstick(self, point: Point) -> float:
        size = term_size(self.problem, point)
        return yardstick(point.objective, size, self._start_scale, self._run.tol)

    def _seek_witness(self, survey: Survey, objective: float) -> Survey:
        """Try tilted problems, then the problem itself, and return the survey of the best point."""
        run, best = self._run, survey
        allowance = max(self.threshold / 2, self.estimate if run.limit else 0.0)
        budget = Budget(run.watch, 5e7 + 2 * run.watch.work)
        for share in (
            (1.0, 0.3, 0.0, 0.0, 0.0) if not run.limit else (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0)
        ):
            tilted = Budget(run.watch, budget.work / 3) if share else budget
            survey = self._survey(find_witness(best, share * allowance, tilted, run.next_seed()))
            if not math.isfinite(survey.point.objective) or self._blur(
                survey.point, survey.entries
            ):
                continue
            self._raise_bound(survey)
            if survey.point.objective <= best.point.objective + 1e-3 * self.threshold:
                best = survey
            reached = min(objective, best.point.objective) if self._adopt else objective
            if (
                reached - self._lower <= (4 * allowance if run.limit else self.threshold)
                or budget.spent
            ):
                break
            if self.bound.gap <= self.threshold:  # the bound is tight: the point is at fault
                break
        self._fall = objective - best.point.objective
        self._witness_below = self.estimate / 4
        return best

    def _stationary(self, survey: Survey) -> bool:
        """Without a usable bound: the residual is small, and much more work found little gain."""
        gradient = np.abs(survey.gradient - survey.q) + np.abs(survey.q)
        size = max(
            float(gradient @ (gradient / survey.g.repeat(survey.curvature))), self._start_scale
        )
        small = survey.violation <= self._run.tol**2 * size
        self.estimate = max(self.estimate, 4 * self._fall)
        return small and self.estimate <= self.threshold and not self._run.watch.expired

    def _diverges(self, x: Floats) -> bool:
        direction = self._drift.direction(x)
        return direction is not None and is_unbounded(self.problem, (), x, direction)

    def _report(
        self, point: Point, status: Status | None, by_residual: bool, smoothed: float
    ) -> None:
        yardstick = self._yardstick(point)
        x = point.x
        if self._whole is not None:
            x = self._whole.copy()
            x[self._left] = point.x
        gap = self.estimate if by_residual else self.gap
        objective, bounded = point.objective, not by_residual
        if status == Status.UNBOUNDED:
            objective, gap, bounded = -math.inf, math.inf, False
        error = gap if gap < math.inf else max(self.estimate, 2 * self.threshold)
        error = error / yardstick if yardstick else math.inf if error else 0.0
        verdict = Verdict(x, _NO_MULTIPLIERS, objective, gap, bounded, 0.0, error, status, smoothed)
        # Rounding must not make an earlier point with a larger gap look better.
        self._run.report(verdict, objective - 1e-14 * abs(objective) * self._run.epochs**0.5)

    def screen(self, survey: Survey, point: Point, share: float) -> Point | None:
        """Fix the pieces that the last bound proves optimal, if they are at least this share.

        Return the point in the smaller problem.
        """
        problem, count = self.problem, self.problem.g.count
        if self._lipschitz is None:
            self._lipschitz = largest_lipschitz(problem)
        near = self.estimate < min(self._screen_below, 1e-2 * self._yardstick(point))
        if near and not self._adopt and self.bound.gap > 1e3 * self.estimate:
            # Scaling gave no dual point, and a named method has been asked to screen.
            budget, self._screen_below = Budget(self._run.watch, 1e7), self.estimate / 100
            witness = find_witness(survey, self.estimate, budget, self._run.next_seed())
            if not self._blur(witness, np.flatnonzero(witness.x)):
                survey = self._survey(witness)
                self.bound = best_bound(survey, survey.estimate())
        # The test is for the kink that a step would reach: an averaged iterate never gets there.
        kinks = survey.point.x.copy()
        kinks[survey.entries] = survey.stepped
        if count > 256:  # a sample says whether the whole test is worth its cost
            sample = np.arange(0, count, count // 64)
            if screened(survey, self.bound, self._lipschitz, kinks, sample).mean() < share / 1.2:
                return None
        fixed = screened(survey, self.bound, self._lipschitz, kinks, np.arange(count))
        if fixed.all() or not fixed.any() or fixed.mean() < share:
            return None
        self.kept = np.flatnonzero(~fixed)
        x = np.where(problem.g.repeat(fixed), kinks, point.x)
        point = point if np.array_equal(x, point.x) else problem.at(x)
        entries = problem.g.entries(self.kept)
        if self._whole is None:
            self._whole, self._left = point.x.copy(), entries
        else:
            self._whole[self._left] = point.x
            self._left = self._left[entries]
        smaller, point = Restriction(problem, point, self.kept).with_constant(point.objective)
        self._use(smaller)
        return point
