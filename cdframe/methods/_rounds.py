"""What "auto" does without h: few full passes, and proximal Newton on a working set."""

from __future__ import annotations

import math

import numpy as np

from cdframe._result import Status
from cdframe._types import Floats, Indices
from cdframe.methods._composite import Composite, Point
from cdframe.methods._dual_route import descend_on_dual, ridge_curvature
from cdframe.methods._evidence import Finding
from cdframe.methods._judge import Judge
from cdframe.methods._model import Goal
from cdframe.methods._run import Run
from cdframe.methods._survey import Survey
from cdframe.methods._working_set import MOST, WorkingSet

_PATIENCE = 30
ROUND_OVERHEAD = 1e6  # nominal nanoseconds of Python
_SCREENING_COST = 50  # and of the test, for each variable


class Rounds:
    """Each round makes one full pass, checks, screens, and descends on a working set."""

    def __init__(
        self, problem: Composite, run: Run, start_scale: float, working_set: WorkingSet
    ) -> None:
        self._run, self._judge = run, Judge(problem, run, start_scale, adopt=True)
        self._working_set, self._caution = working_set, 1.0
        self._stalls, self._record = 0, (math.inf, math.inf)
        self.name = "working-set" if problem.quadratic else "working-set-newton"

    def solve(self, point: Point, gradient: Floats | None = None) -> Survey | None:
        """Run until there is a status, and return the last survey if the last check made one."""
        run, judge = self._run, self._judge
        curvature = ridge_curvature(judge.problem) if run.limit is None else None
        if curvature is not None:
            if point.x.any():  # a warm start may need no work at all
                finding = judge.check(point, gradient)
                if run.status is not None:
                    return finding.survey
            point, gradient = descend_on_dual(judge.problem, curvature, point, run, judge), None
            if run.status is not None:
                self.name = "dual-cd"
                return None
        while True:
            finding = judge.check(point, gradient)
            if run.status is not None:
                return finding.survey
            if not self._stalled(finding.survey):
                plan, gradient = self._plan(finding), None
                del finding, point  # they hold vectors as long as x
                point = self._working_set.descend(*plan)
                del plan
            elif run.tol > 0:
                run.status = Status.NUMERICAL_ERROR
                return finding.survey
            else:  # more epochs would change nothing but the rounding
                run.epochs += run.stride(math.inf)
                point, gradient = finding.survey.point, finding.survey.full_gradient

    def _plan(self, finding: Finding) -> tuple[Composite, Point, Indices, Goal]:
        judge, point = self._judge, finding.survey.point
        pieces, left_out = self._working_set.choose(finding.survey)
        goal = self._goal(finding.survey, left_out)
        price = ROUND_OVERHEAD + _SCREENING_COST * judge.problem.g.size
        worthwhile = goal.rough > goal.fine and judge.problem.pass_cost > price
        if worthwhile and (smaller := judge.screen(finding, point, 0.7)) is not None:
            point, kept = smaller
            pieces = np.flatnonzero(np.isin(kept, pieces, assume_unique=True))
        return judge.problem, point, pieces, goal

    def _goal(self, survey: Survey, left_out: float) -> Goal:
        judge = self._judge
        gap = judge.gap if judge.gap <= 1e3 * judge.estimate else 3 * judge.estimate
        # The gap falls like the square root of the violation, or faster.
        fine = survey.violation * min(0.25, (0.5 * judge.threshold / (gap or 1.0)) ** 2)
        fine *= self._caution
        # The next pass may show new pieces, unless nearly all are at work already.
        complete = not left_out and len(survey.pieces) > MOST * judge.problem.g.count
        complete = complete and judge.threshold > 0  # else there is nothing to aim at yet
        rough = max(fine, 0.03 * left_out, (1e-8 if complete else 1e-4) * survey.violation)
        if rough == fine:  # should this round not be the last after all, the next aims lower
            self._caution /= 10
        # Work that costs less than a further round may spare one. The pieces left out set a low
        # floor: where columns are alike, their violations overlap and the sum says too much.
        fine = max(1e-3 * fine, 1e-5 * left_out)
        return Goal(rough, fine, judge.problem.pass_cost + 2 * ROUND_OVERHEAD)

    def _stalled(self, survey: Survey) -> bool:
        """Whether many rounds in a row have improved neither the objective nor the violation."""
        objective, violation = survey.point.objective, survey.violation
        best_objective, best_violation = self._record
        progress = objective < best_objective - 1e-14 * abs(objective) or violation < best_violation
        self._record = min(objective, best_objective), best_violation
        if violation < best_violation:
            self._record = self._record[0], violation / 2
        self._stalls = 0 if progress else self._stalls + 1
        return self._stalls >= _PATIENCE
