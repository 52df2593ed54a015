"""The best lower bound so far on the optimum of a problem without h."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._dual_bound import NO_BOUND, Bound
from cdframe.certify._duality_gap import duality_gap
from cdframe.certify._gap_scale import Accuracy
from cdframe.certify._objective_roundoff import term_size
from cdframe.certify._run import Run
from cdframe.certify._tolerances import (
    FINEST_TOL,
    LOOSE,
    SUM_ROUNDOFF,
)
from cdframe.certify._unpenalised import Unpenalised
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale
from cdframe.objective._prox_gradient import ProxGradient

_REFINEMENTS = 8  # Newton steps that one check may follow
_BOUND_TO_ESTIMATE = 5  # the ratio of their calls of g, which cannot be interrupted


class Certificate(NamedTuple):
    """What one point shows."""

    step: ProxGradient
    accuracy: Accuracy
    estimate: float = math.inf
    bound: Bound = NO_BOUND
    reliable: bool = False
    refined: Point | None = None  # after a Newton step that gains next to nothing

    @property
    def point(self) -> Point:
        return self.step.point


class LowerBound:
    """Its `value` holds for every problem that screening leaves."""

    def __init__(
        self, problem: Composite, run: Run, data: DataScale, free: Unpenalised | None
    ) -> None:
        self._run, self._data, self.value = run, data, -math.inf
        self.careful = False  # whether steps pay for the true curvatures
        self.problem, self._free = problem, free

    def use(self, problem: Composite) -> None:
        self.problem, self._free = problem, Unpenalised.few_of(problem)

    def gap(self, point: Point) -> float:
        return max(point.objective - self.value, 0.0)

    def accuracy(self, point: Point, support: Indices | None = None) -> Accuracy:
        support = np.flatnonzero(point.x) if support is None else support
        return Accuracy.at(self.problem, point, support, self._data, self._run.tol)

    def update(self, point: Point, gap: float) -> None:
        """Take a proven gap at the point as a lower bound, less the rounding of both."""
        if gap < math.inf:
            rounding = SUM_ROUNDOFF * (term_size(self.problem, point) + gap)
            self.value = max(self.value, point.objective - gap - rounding)

    def certify(
        self, point: Point, gradient: Floats | None = None, cold: bool = False
    ) -> Certificate:
        """Take the bound of the point, or of a better one that turns up on the way.

        A `cold` start gets only an estimate, if that shows that a bound would be of no use.
        """
        if cold and math.isfinite(point.objective):
            rough = self._estimated(point, gradient)
            if LOOSE * self._run.tol * rough.accuracy.scale < rough.estimate < math.inf:
                return rough
            point, gradient = rough.point, rough.step.full_gradient
        for _ in range(_REFINEMENTS + 1):
            certificate, better = self._certify(point, gradient)
            if better is None or self._run.clock.expired:
                break
            point, gradient = better, None
        return certificate

    def _estimated(self, point: Point, gradient: Floats | None) -> Certificate:
        if self._free is not None:
            point, gradient = self._free.approach(self.problem, point), None
        self._run.clock.charge(self.problem.pass_cost)
        step = ProxGradient(self.problem, point, gradient)
        return Certificate(step, self.accuracy(point, step.entries), step.estimate())

    def _certify(self, point: Point, gradient: Floats | None) -> tuple[Certificate, Point | None]:
        run, clock, given, exact = self._run, self._run.clock, point, None
        if self._free is not None and math.isfinite(point.objective):
            point, optimal = self._free.minimise(self.problem, point)
            exact = self._free.pieces if optimal else None
        clock.charge(self.problem.pass_cost)
        step = ProxGradient(self.problem, point, gradient if point is given else None, self.careful)
        accuracy, start = self.accuracy(point, step.entries), time.perf_counter()
        estimate = step.estimate() if clock.has_time(0) else math.inf
        affordable = clock.has_time(_BOUND_TO_ESTIMATE * (time.perf_counter() - start))
        if not (math.isfinite(estimate + point.objective) and affordable):
            return Certificate(step, accuracy), None
        allowed = (run.tol or FINEST_TOL) * accuracy.scale
        bound, refinement = duality_gap(
            step, estimate, accuracy, allowed, run.proof_budget(), exact
        )
        refined = refinement.point if refinement else None
        better = refined if refinement and refinement.better else None
        if not accuracy.reliable:
            return Certificate(step, accuracy, max(estimate, accuracy.roundoff)), better
        self.update(point, bound.gap)
        if better is not None:
            estimate = max(estimate, point.objective - better.objective)
        return Certificate(step, accuracy, estimate, bound, better is None, refined), better
