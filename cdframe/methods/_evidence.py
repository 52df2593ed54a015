"""Gathers lower bounds on the optimum of a problem without h."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

from cdframe._types import EPS, Floats, Indices
from cdframe.atoms._shape import unpenalised
from cdframe.methods._composite import Composite, Point
from cdframe.methods._dual_bound import NO_BOUND, Bound, best_bound
from cdframe.methods._run import Budget, Run
from cdframe.methods._survey import Survey
from cdframe.methods._threshold import cancellation, term_size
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

    def examine(self, point: Point, gradient: Floats | None = None) -> Finding:
        """Survey the point, with its few unpenalised variables settled, and take its bound."""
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
        bound = best_bound(survey, estimate)
        self.offer(settled, bound.gap)
        return Finding(survey, estimate, bound, True)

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
