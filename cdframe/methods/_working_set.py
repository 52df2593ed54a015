"""What "auto" does without h: few full passes, and proximal Newton on the pieces that matter."""

from __future__ import annotations

import math

import numpy as np

from cdframe._result import Status
from cdframe._types import Floats, Indices
from cdframe.methods._composite import Composite, Point
from cdframe.methods._judge import Judge
from cdframe.methods._model import Goal
from cdframe.methods._prox_newton import ProxNewton
from cdframe.methods._restriction import Restriction
from cdframe.methods._run import Budget, Run
from cdframe.methods._survey import Survey

_FIRST_SIZE, _FIRST_SHARE = 200, 0.03
_PATIENCE = 30
_ROUND_OVERHEAD = 5e5  # nominal nanoseconds of Python


class WorkingSets:
    """Each round makes one full pass, checks, and descends on a working set."""

    def __init__(self, problem: Composite, run: Run, start_scale: float) -> None:
        self._run, self._judge = run, Judge(problem, run, start_scale, adopt=True)
        self._solver: ProxNewton | None = None
        self._size = 0  # of the last working set
        self._stalls, self._record = 0, (math.inf, math.inf)

    def solve(self, point: Point, gradient: Floats | None = None) -> Survey:
        run, judge = self._run, self._judge
        while True:
            survey = judge.check(point, gradient)
            if run.status is not None:
                return survey
            if not self._stalled(survey):
                point, gradient = self._round(survey), None
            elif run.tol > 0:
                run.status = Status.NUMERICAL_ERROR
                return survey
            else:  # more epochs would change nothing but the rounding
                run.epochs += run.stride(math.inf)
                point, gradient = survey.point, survey.full_gradient

    def _round(self, survey: Survey) -> Point:
        run, judge, point = self._run, self._judge, survey.point
        pieces, left_out = self._choose(survey)
        goal = self._goal(survey, left_out)
        if goal.rough > goal.fine and (smaller := judge.screen(survey, point, 0.7)) is not None:
            point = smaller
            pieces = np.flatnonzero(np.isin(judge.kept, pieces, assume_unique=True))
        problem = judge.problem
        if not len(pieces):
            run.epochs += 1
            return point
        if len(pieces) > 0.7 * problem.g.count:
            pieces = np.arange(problem.g.count)
        restriction = Restriction(problem, point, pieces)
        restricted, start = restriction.problem, restriction.start
        if self._solver is None or restricted is not self._solver.problem:
            self._solver = ProxNewton(restricted, run.next_seed(), self._solver)
        epochs = run.stride(math.inf)
        work = 1e7 + max(100 * restricted.pass_cost, run.watch.work)
        budget = Budget(run.watch, work, epochs * problem.g.count)
        x = self._solver.descend(start, goal, budget)
        run.epochs += min(epochs, max(1, math.ceil(budget.used / problem.g.count)))
        return restriction.lift(x)

    def _choose(self, survey: Survey) -> tuple[Indices, float]:
        """The pieces away from kinks and the most urgent others, and the violation left out."""
        resting, urgency = survey.resting(), survey.urgency()
        chosen, waiting = ~resting, np.flatnonzero(resting & (urgency > 0))
        active = int(np.count_nonzero(chosen))
        # When most of the last set came alive, the solution is probably much denser still.
        growth = 6 if active > 0.7 * self._size else 1.5
        room = max(_FIRST_SIZE, int(growth * active), int(_FIRST_SHARE * len(waiting)))
        if len(waiting) > room:
            waiting = waiting[np.argpartition(urgency[waiting], -room)[-room:]]
        chosen[waiting] = True
        self._size = active + len(waiting)
        return survey.pieces[chosen], float(survey.scores[~chosen].sum())

    def _goal(self, survey: Survey, left_out: float) -> Goal:
        judge = self._judge
        gap = judge.gap if judge.gap <= 1e3 * judge.estimate else 3 * judge.estimate
        # The gap falls like the square root of the violation, or faster.
        fine = survey.violation * min(0.25, (0.5 * judge.threshold / (gap or 1.0)) ** 2)
        rough = max(fine, 0.03 * left_out, 1e-4 * survey.violation)
        fine = max(fine, 1e-3 * left_out)
        return Goal(rough, fine, judge.problem.pass_cost + _ROUND_OVERHEAD)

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
