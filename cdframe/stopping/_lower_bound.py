"""Gathers lower bounds on the optimum of a problem without h."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from cdframe.base._types import EPS, Floats, Indices
from cdframe.certificates._dual_bound import NO_BOUND, Bound, dual_bound
from cdframe.certificates._gap_scale import cancellation, gap_scale, term_size
from cdframe.certificates._refinement import refine
from cdframe.certificates._roundoff import within_roundoff
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._shape import unpenalised
from cdframe.runtime._deadline import Budget
from cdframe.stopping._polish import minimise_unpenalised, polished_point
from cdframe.stopping._run import Run

# Up to this many unpenalised variables are settled before every prox_gradient.
FEW_UNPENALISED = 32
# The tilts to try, as shares of the allowance. Far from the optimum it takes more of them.
_NEAR_PERTURBATIONS, _FAR_PERTURBATIONS = (
    (1.0, 0.3, 0.0, 0.0, 0.0),
    (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0),
)


class Measures(NamedTuple):
    """What one point shows. `reliable` is false if rounding blurs its objective."""

    prox_gradient: ProxGradient
    estimate: float
    bound: Bound
    reliable: bool

    @property
    def loose(self) -> bool:
        """Whether the bound is far worse than the error seems to be."""
        return self.bound.gap > 1e3 * self.estimate


class LowerBound:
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

    def update(self, point: Point, gap: float) -> None:
        """Take a proven gap at the point as a lower bound, less the rounding of both."""
        if gap < math.inf:
            rounding = 4 * EPS * (term_size(self.problem, point) + gap)
            self.lower = max(self.lower, point.objective - gap - rounding)

    def objective_roundoff(self, point: Point, support: Indices) -> float:
        """Zero, unless x has drifted so far along a flat direction that rounding makes its
        objective unreliable: then by how much."""
        accuracy = max(self._run.tol / 10, 1e-9) * max(abs(point.objective), self._start_scale)
        rounding = cancellation(self.problem, point, support, accuracy / 2)
        rounding += 1e-15 * term_size(self.problem, point)
        return 0.0 if rounding <= accuracy else rounding

    def examine(self, point: Point, gradient: Floats | None = None, steps: int = 8) -> Measures:
        """Measure the point, with its few unpenalised variables settled, and take its bound.

        Up to so many `steps` lead on to better points that the search for a bound finds.
        """
        clock, settled = self._run.clock, point
        if self._free is not None and math.isfinite(point.objective):
            settled = minimise_unpenalised(self.problem, point, self._free)
        clock.charge(self.problem.pass_cost)
        prox_gradient = ProxGradient(
            self.problem, settled, gradient if settled is point else None, self.careful
        )
        start = time.perf_counter()
        estimate = prox_gradient.estimate() if clock.has_time(0) else math.inf
        # A bound calls g several times more often than the estimate, and cannot be interrupted.
        affordable = clock.has_time(5 * (time.perf_counter() - start))
        if not (math.isfinite(estimate + settled.objective) and affordable):
            return Measures(prox_gradient, math.inf, NO_BOUND, False)
        if objective_roundoff := self.objective_roundoff(settled, prox_gradient.entries):
            return Measures(prox_gradient, max(estimate, objective_roundoff), NO_BOUND, False)
        bound, better = self._best_bound(prox_gradient, estimate)
        self.update(settled, bound.gap)
        if better is None:
            return Measures(prox_gradient, estimate, bound, True)
        if steps and not clock.expired:
            return self.examine(better, None, steps - 1)
        return Measures(prox_gradient, settled.objective - better.objective, bound, False)

    def _best_bound(
        self, prox_gradient: ProxGradient, estimate: float
    ) -> tuple[Bound, Point | None]:
        """The gap. Where it is much larger than the estimate, rounding is excused: first in the
        unpenalised pieces, which is cheap and usually enough, and then in all.

        A better point comes too, if the gradient only seemed to be rounding.
        """
        point = prox_gradient.point
        tol, size = self._run.tol or 1e-12, term_size(self.problem, point)
        enough = tol * gap_scale(point.objective, size, self._start_scale, tol) / 4
        bound, free, count = (
            dual_bound(prox_gradient),
            unpenalised(prox_gradient.g),
            prox_gradient.g.count,
        )
        if abs(point.objective) <= 4 * enough < bound.gap:  # as in an exact fit
            bound = min(bound, dual_bound(prox_gradient, scale=0.0))
        # Once x moves only in its last digits, the estimate is rounding too.
        moving = prox_gradient.violation > (100 * EPS) ** 2 * float(
            prox_gradient.curvature @ prox_gradient.g.sums(prox_gradient.x**2)
        )
        for among in (free, np.arange(count if len(free) < count else 0)):
            if bound.gap <= enough or (bound.gap <= 1e3 * estimate and bound.scale > 0 and moving):
                break
            if not (len(among) and (settled := within_roundoff(prox_gradient, among)).any()):
                continue
            if (excused := dual_bound(prox_gradient, settled)).gap < bound.gap / 2:
                thorough = among is not free or excused.gap <= 4 * enough
                gain, solved, better = refine(
                    prox_gradient, among, enough, self._budget(), thorough
                )
                if better is not None:
                    return bound, better
                if solved:
                    bound = min(bound, excused._replace(gap=excused.gap + gain))
        return bound, None

    def hides_gain(self, prox_gradient: ProxGradient, threshold: float) -> bool:
        """Whether a Newton step would gain more than this, although the residual is small."""
        among = np.arange(prox_gradient.g.count)
        if not len(among):
            return False
        gain, _, better = refine(prox_gradient, among, 4 * threshold, self._budget(), thorough=True)
        # The model leaves out the curvature of blocks, so there only a real fall counts.
        return better is not None or (prox_gradient.g.widest == 1 and gain > 4 * threshold)

    def _budget(self) -> Budget:
        return Budget(self._run.clock, 5e7 + self._run.clock.work)

    def polish(self, measures: Measures, allowance: float, budget: Budget) -> Measures:
        return self.examine(
            polished_point(measures.prox_gradient, allowance, budget, self._run.next_seed())
        )

    def seek_bound(self, measures: Measures, wanted: float, near: bool) -> Measures:
        """Look for a polish whose gap is at most `wanted`. Return the best point's measures."""
        run, best = self._run, measures
        budget = Budget(run.clock, 5e7 + 2 * run.clock.work)
        for share in _NEAR_PERTURBATIONS if near else _FAR_PERTURBATIONS:
            perturbed = Budget(run.clock, budget.work / 3) if share else budget
            found = self.polish(best, share * wanted / 2, perturbed)
            if not found.reliable:
                continue
            if (
                found.prox_gradient.point.objective
                <= best.prox_gradient.point.objective + 1e-3 * wanted
            ):
                best = found
            if self.gap(best.prox_gradient.point) <= wanted or budget.spent:
                break
        return best
