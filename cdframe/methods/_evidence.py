"""Gathers lower bounds on the optimum of a problem without h."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from cdframe._types import EPS, Floats, Indices
from cdframe.atoms._shape import unpenalised
from cdframe.methods._composite import Composite, Point
from cdframe.methods._dual_bound import NO_BOUND, Bound, dual_bound
from cdframe.methods._refinement import refine
from cdframe.methods._rounding import settled_pieces
from cdframe.methods._run import Budget, Run
from cdframe.methods._survey import Survey
from cdframe.methods._threshold import cancellation, term_size, yardstick
from cdframe.methods._witness import find_witness, settle_unpenalised

# Up to this many unpenalised variables are settled before every survey.
FEW_UNPENALISED = 32
# The tilts to try, as shares of the allowance. Far from the optimum it takes more of them.
_NEAR_TILTS, _FAR_TILTS = (1.0, 0.3, 0.0, 0.0, 0.0), (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0)


class Finding(NamedTuple):
    """What one point shows. `reliable` is false if rounding blurs its objective."""

    survey: Survey
    estimate: float
    bound: Bound
    reliable: bool

    @property
    def loose(self) -> bool:
        """Whether the bound is far worse than the error seems to be."""
        return self.bound.gap > 1e3 * self.estimate


class Evidence:
    """`lower` is the best bound so far. It holds for every problem that screening leaves."""

    def __init__(self, problem: Composite, run: Run, start_scale: float) -> None:
        self._run, self._start_scale, self.lower = run, start_scale, -math.inf
        self.careful = False  # whether surveys pay for the true curvatures
        self.use(problem)

    def use(self, problem: Composite) -> None:
        self.problem, free = problem, unpenalised(problem.g)
        self._free = free if 0 < len(free) <= min(FEW_UNPENALISED, problem.g.count - 1) else None

    def gap(self, point: Point) -> float:
        return max(point.objective - self.lower, 0.0)

    def offer(self, point: Point, gap: float) -> None:
        """Take a proven gap at the point as a lower bound, less the rounding of both."""
        if gap < math.inf:
            rounding = 4 * EPS * (term_size(self.problem, point) + gap)
            self.lower = max(self.lower, point.objective - gap - rounding)

    def blur(self, point: Point, support: Indices) -> float:
        """Zero, unless x has drifted so far along a flat direction that rounding makes its
        objective unreliable: then by how much."""
        accuracy = max(self._run.tol / 10, 1e-9) * max(abs(point.objective), self._start_scale)
        rounding = cancellation(self.problem, point, support, accuracy / 2)
        rounding += 1e-15 * term_size(self.problem, point)
        return 0.0 if rounding <= accuracy else rounding

    def examine(self, point: Point, gradient: Floats | None = None, steps: int = 8) -> Finding:
        """Survey the point, with its few unpenalised variables settled, and take its bound.

        Up to so many `steps` lead on to better points that the search for a bound finds.
        """
        watch, settled = self._run.watch, point
        if self._free is not None and math.isfinite(point.objective):
            settled = settle_unpenalised(self.problem, point, self._free)
        watch.charge(self.problem.pass_cost)
        survey = Survey(self.problem, settled, gradient if settled is point else None, self.careful)
        start = time.perf_counter()
        estimate = survey.estimate() if watch.has_time(0) else math.inf
        # A bound calls g several times more often than the estimate, and cannot be interrupted.
        affordable = watch.has_time(5 * (time.perf_counter() - start))
        if not (math.isfinite(estimate + settled.objective) and affordable):
            return Finding(survey, math.inf, NO_BOUND, False)
        if blur := self.blur(settled, survey.entries):
            return Finding(survey, max(estimate, blur), NO_BOUND, False)
        bound, better = self._best_bound(survey, estimate)
        self.offer(settled, bound.gap)
        if better is None:
            return Finding(survey, estimate, bound, True)
        if steps and not watch.expired:
            return self.examine(better, None, steps - 1)
        return Finding(survey, settled.objective - better.objective, bound, False)

    def _best_bound(self, survey: Survey, estimate: float) -> tuple[Bound, Point | None]:
        """The gap. Where it is much larger than the estimate, rounding is excused: first in the
        unpenalised pieces, which is cheap and usually enough, and then in all.

        A better point comes too, if the gradient only seemed to be rounding.
        """
        point = survey.point
        tol, size = self._run.tol or 1e-12, term_size(self.problem, point)
        enough = tol * yardstick(point.objective, size, self._start_scale, tol) / 4
        bound, free, count = dual_bound(survey), unpenalised(survey.g), survey.g.count
        if abs(point.objective) <= 4 * enough < bound.gap:  # as in an exact fit
            bound = min(bound, dual_bound(survey, scale=0.0))
        # Once x moves only in its last digits, the estimate is rounding too.
        moving = survey.violation > (100 * EPS) ** 2 * float(
            survey.curvature @ survey.g.sums(survey.x**2)
        )
        for among in (free, np.arange(count if len(free) < count else 0)):
            if bound.gap <= enough or (bound.gap <= 1e3 * estimate and bound.scale > 0 and moving):
                break
            if not (len(among) and (settled := settled_pieces(survey, among)).any()):
                continue
            if (excused := dual_bound(survey, settled)).gap < bound.gap / 2:
                thorough = among is not free or excused.gap <= 4 * enough
                gain, solved, better = refine(survey, among, enough, self._budget(), thorough)
                if better is not None:
                    return bound, better
                if solved:
                    bound = min(bound, excused._replace(gap=excused.gap + gain))
        return bound, None

    def hides_gain(self, survey: Survey, threshold: float) -> bool:
        """Whether a Newton step would gain more than this, although the residual is small."""
        among = np.arange(survey.g.count)
        if not len(among):
            return False
        gain, _, better = refine(survey, among, 4 * threshold, self._budget(), thorough=True)
        # The model leaves out the curvature of blocks, so there only a real fall counts.
        return better is not None or (survey.g.widest == 1 and gain > 4 * threshold)

    def _budget(self) -> Budget:
        return Budget(self._run.watch, 5e7 + self._run.watch.work)

    def witness(self, finding: Finding, allowance: float, budget: Budget) -> Finding:
        return self.examine(find_witness(finding.survey, allowance, budget, self._run.next_seed()))

    def seek_bound(self, finding: Finding, wanted: float, near: bool) -> Finding:
        """Look for a witness whose gap is at most `wanted`. Return the best point's finding."""
        run, best = self._run, finding
        budget = Budget(run.watch, 5e7 + 2 * run.watch.work)
        for share in _NEAR_TILTS if near else _FAR_TILTS:
            tilted = Budget(run.watch, budget.work / 3) if share else budget
            found = self.witness(best, share * wanted / 2, tilted)
            if not found.reliable:
                continue
            if found.survey.point.objective <= best.survey.point.objective + 1e-3 * wanted:
                best = found
            if self.gap(best.survey.point) <= wanted or budget.spent:
                break
        return best
