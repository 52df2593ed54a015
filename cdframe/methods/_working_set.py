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
from cdframe.methods._run import Budget, Run
from cdframe.methods._survey import Survey

_FIRST_SIZE = 30
_ROUND_OVERHEAD = 2e5  # nominal nanoseconds of Python


def choose(survey: Survey, rounds: int) -> tuple[Indices, float]:
    """The pieces away from kinks, as many again of the most urgent, and what is left out."""
    resting, urgency = survey.resting(), survey.urgency()
    chosen, waiting = ~resting, np.flatnonzero(resting & (urgency > 0))
    room = max(_FIRST_SIZE << min(rounds, 3), int(chosen.sum()))
    if len(waiting) > room:
        waiting = waiting[np.argpartition(urgency[waiting], -room)[-room:]]
    chosen[waiting] = True
    return survey.pieces[chosen], float(survey.scores[~chosen].sum())


class WorkingSets:
    """Each round makes one full pass, checks, and descends on a working set."""

    def __init__(self, problem: Composite, run: Run, start_scale: float) -> None:
        self._run, self._judge = run, Judge(problem, run, start_scale, adopt=True)
        self._solver: ProxNewton | None = None
        self._pieces = np.zeros(0, np.int64)
        self._rounds = 0
        self._stalls, self._record = 0, (math.inf, math.inf)

    def solve(self, point: Point, gradient: Floats | None = None) -> Survey:
        run, judge = self._run, self._judge
        while True:
            survey = judge.check(point, gradient)
            if run.status is not None:
                return survey
            if self._stalled(survey):
                continue
            point, gradient = self._round(survey), None

    def _round(self, survey: Survey) -> Point:
        run, judge, point = self._run, self._judge, survey.point
        pieces, left_out = choose(survey, self._rounds)
        self._rounds += 1
        goal = self._goal(survey, left_out)
        if goal.rough > goal.fine and (smaller := judge.screen(survey, point, 0.7)) is not None:
            point, self._solver = smaller, None
            pieces = np.flatnonzero(np.isin(judge.kept, pieces, assume_unique=True))
        problem = judge.problem
        if not len(pieces):
            run.epochs += 1
            return point
        if len(pieces) > 0.7 * problem.g.count:
            pieces = np.arange(problem.g.count)
        restricted, start = problem.restrict(pieces, point)
        if self._solver is None or restricted is not self._solver.problem:
            damping = 0.0 if self._solver is None else self._solver.damping
            self._solver = ProxNewton(restricted, run.next_seed(), damping)
        epochs = run.stride(math.inf)
        work = 1e7 + max(100 * restricted.pass_cost, run.watch.work)
        budget = Budget(run.watch, work, epochs * problem.g.count)
        x = self._solver.descend(start, goal, budget, math.inf)
        run.epochs += min(epochs, max(1, math.ceil(budget.used / problem.g.count)))
        return problem.lift(pieces, point, x)

    def _goal(self, survey: Survey, left_out: float) -> Goal:
        judge = self._judge
        gap = judge.gap if judge.gap <= 1e3 * judge.estimate else 2 * judge.estimate
        # The gap falls like the square root of the violation, or faster.
        fine = survey.violation * min(0.25, (0.5 * judge.threshold / (gap or 1.0)) ** 2)
        rough = max(fine, 0.03 * left_out, 1e-4 * survey.violation)
        fine = max(fine, 1e-3 * left_out)
        return Goal(rough, fine, judge.problem.pass_cost + _ROUND_OVERHEAD)

    def _stalled(self, survey: Survey) -> bool:
        return False
