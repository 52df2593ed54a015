"""Chooses the pieces that matter, and descends on them."""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from cdframe._types import Floats, Indices, Mask
from cdframe.matrix import Matrix
from cdframe.methods._composite import Composite, Point
from cdframe.methods._model import Goal
from cdframe.methods._prox_newton import ProxNewton
from cdframe.methods._restriction import Restriction
from cdframe.methods._run import Budget, Run
from cdframe.methods._survey import Survey

_FIRST_SIZE, _FIRST_SHARE = 300, 0.03
_GROWTH = 5  # new pieces for each active one: those that stay at rest cost the sweeps little
MOST = 0.7  # a working set with this share of the pieces may as well have all


def within_room(survey: Survey, chosen: Mask, active: Mask) -> Mask:
    """As many of the chosen live pieces as there is room for. The furthest from optimal get a
    quarter of it, and then the active ones go first."""
    problem, candidates = survey.problem, np.flatnonzero(chosen)
    if problem.workable(survey.pieces[candidates]):
        return chosen

    def leading(priority: Floats) -> Indices:
        ranked = candidates[np.argsort(-priority[candidates], kind="stable")]
        pieces, counts = survey.pieces[ranked], range(2, len(ranked) + 1)
        return ranked[
            : 1 + bisect_left(counts, True, key=lambda k: not problem.workable(pieces[:k]))
        ]

    worst = leading(scores := survey.scores)
    kept = np.zeros(len(chosen), np.bool_)
    kept[leading(scores + scores[worst[len(worst) // 4]] * active)] = True
    return kept


def _or_all(problem: Composite, pieces: Indices) -> Indices:
    count = problem.g.count
    if MOST * count < len(pieces) < count and problem.workable(everything := np.arange(count)):
        return everything
    return pieces


class WorkingSet:
    def __init__(self, run: Run) -> None:
        self.run = run
        self._solver: ProxNewton | None = None
        self._matrices: list[Matrix] = []
        self._pieces = np.zeros(0, np.int64)

    def choose(self, survey: Survey) -> tuple[Indices, float]:
        """The pieces away from kinks and the most urgent others, and the violation left out."""
        resting, urgency = survey.resting(), survey.urgency()
        chosen, waiting = ~resting, np.flatnonzero(resting & (urgency > 0))
        active = int(np.count_nonzero(chosen))
        room = max(_FIRST_SIZE, _GROWTH * active, int(_FIRST_SHARE * len(waiting)))
        room = len(waiting) if 2 * room > len(waiting) else room
        # With bounds alone the solution is seldom sparse, and the sweep's shrinking does better.
        if len(waiting) > room and "indicator" not in survey.g.atoms.traits:
            waiting = waiting[np.argpartition(urgency[waiting], -room)[-room:]]
        chosen[waiting] = True
        chosen = within_room(survey, chosen, ~resting)
        pieces = _or_all(survey.problem, survey.pieces[chosen])
        whole = len(pieces) == survey.problem.g.count
        return pieces, 0.0 if whole else float(survey.scores[~chosen].sum())

    def descend(self, problem: Composite, point: Point, pieces: Indices, goal: Goal) -> Point:
        """Work toward the goal until the next check is due. A round counts as at least an epoch."""
        run = self.run
        if not len(pieces):
            run.epochs += 1
            return point
        pieces = _or_all(problem, pieces)  # screening may have left few others
        restriction = Restriction(problem, point, pieces)
        restricted, start = restriction.problem, restriction.start
        matrices = problem.matrices
        if self._solver and matrices == self._matrices and np.array_equal(pieces, self._pieces):
            self._solver.retarget(restricted)
        else:
            self._solver = ProxNewton(restricted, run.next_seed(), self._solver)
        self._matrices, self._pieces = matrices, pieces
        epochs = run.stride(math.inf)
        work = 1e7 + max(100 * restricted.pass_cost, run.watch.work)
        budget = Budget(run.watch, work, epochs * problem.g.count)
        x = self._solver.descend(start, goal, budget)
        run.epochs += min(epochs, max(1, math.ceil(budget.used / problem.g.count)))
        return restriction.lift(x)
