"""What "auto" does without h: few full passes, and proximal Newton on a working set."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.methods.composite._dual_route import descend_on_dual, ridge_curvature
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.results._result import Status
from cdframe.stopping._lower_bound import Measures
from cdframe.stopping._monitor import Monitor
from cdframe.stopping._run import Run
from cdframe.subproblem._quadratic_solver import InnerTolerance
from cdframe.subproblem._working_set import MOST, WorkingSet

_PATIENCE = 30
ROUND_OVERHEAD = 1e6  # nominal nanoseconds of Python
_SCREENING_COST = 50  # and of the test, for each variable


class Rounds:
    """Each round makes one full pass, checks, screens, and descends on a working set."""

    def __init__(
        self, problem: Composite, run: Run, start_scale: float, working_set: WorkingSet
    ) -> None:
        self._run, self._monitor = run, Monitor(problem, run, start_scale, adopt=True)
        self._working_set, self._caution = working_set, 1.0
        self._stalls, self._record = 0, (math.inf, math.inf)
        self.name = "working-set" if problem.quadratic else "working-set-newton"

    def solve(self, point: Point, gradient: Floats | None = None) -> ProxGradient | None:
        """Run until there is a status, and return the last proximal gradient step, if any."""
        run, monitor = self._run, self._monitor
        curvature = ridge_curvature(monitor.problem) if run.limit is None else None
        if curvature is not None:
            if point.x.any():  # a warm start may need no work at all
                measures = monitor.check(point, gradient)
                if run.status is not None:
                    return measures.prox_gradient
            point, gradient = descend_on_dual(monitor.problem, curvature, point, run, monitor), None
            if run.status is not None:
                self.name = "dual-cd"
                return None
        while True:
            measures = monitor.check(point, gradient)
            if run.status is not None:
                return measures.prox_gradient
            if not self._stalled(measures.prox_gradient):
                plan, gradient = self._plan(measures), None
                del measures, point  # they hold vectors as long as x
                with run.round(monitor.problem.g.count) as budget:
                    point = self._working_set.descend(*plan, budget, run.next_seed)
                del plan
            elif run.tol > 0:
                run.status = Status.NUMERICAL_ERROR
                return measures.prox_gradient
            else:  # more epochs would change nothing but the rounding
                run.epochs += run.stride(math.inf)
                point, gradient = measures.prox_gradient.point, measures.prox_gradient.full_gradient

    def _plan(self, measures: Measures) -> tuple[Composite, Point, Indices, InnerTolerance]:
        monitor, point = self._monitor, measures.prox_gradient.point
        pieces, left_out = self._working_set.choose(measures.prox_gradient)
        goal = self._goal(measures.prox_gradient, left_out)
        cost = ROUND_OVERHEAD + _SCREENING_COST * monitor.problem.g.size
        worthwhile = goal.rough > goal.fine and monitor.problem.pass_cost > cost
        if worthwhile and (smaller := monitor.screen(measures, point, 0.7)) is not None:
            point, kept = smaller
            pieces = np.flatnonzero(np.isin(kept, pieces, assume_unique=True))
        return monitor.problem, point, pieces, goal

    def _goal(self, prox_gradient: ProxGradient, left_out: float) -> InnerTolerance:
        monitor = self._monitor
        gap = monitor.gap if monitor.gap <= 1e3 * monitor.estimate else 3 * monitor.estimate
        # The gap falls like the square root of the violation, or faster.
        fine = prox_gradient.violation * min(0.25, (0.5 * monitor.threshold / (gap or 1.0)) ** 2)
        fine *= self._caution
        # The next pass may show new pieces, unless nearly all are at work already.
        complete = not left_out and len(prox_gradient.pieces) > MOST * monitor.problem.g.count
        complete = complete and monitor.threshold > 0  # else there is nothing to aim at yet
        rough = max(fine, 0.03 * left_out, (1e-8 if complete else 1e-4) * prox_gradient.violation)
        if rough == fine:  # should this round not be the last after all, the next aims lower
            self._caution /= 10
        # Work that costs less than a further round may spare one. The pieces left out set a low
        # floor: where columns are alike, their violations overlap and the sum says too much.
        fine = max(1e-3 * fine, 1e-5 * left_out)
        return InnerTolerance(rough, fine, monitor.problem.pass_cost + 2 * ROUND_OVERHEAD)

    def _stalled(self, prox_gradient: ProxGradient) -> bool:
        """Whether many rounds in a row have improved neither the objective nor the violation."""
        objective, violation = prox_gradient.point.objective, prox_gradient.violation
        best_objective, best_violation = self._record
        progress = objective < best_objective - 1e-14 * abs(objective) or violation < best_violation
        self._record = min(objective, best_objective), best_violation
        if violation < best_violation:
            self._record = self._record[0], violation / 2
        self._stalls = 0 if progress else self._stalls + 1
        return self._stalls >= _PATIENCE
