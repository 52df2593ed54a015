"""Chooses the pieces that matter, and descends on them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from cdframe.base._types import Floats, Indices, Mask
from cdframe.matrix import Matrix
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import BRIEF_WORK
from cdframe.subproblem._prox_newton import ProxNewton, SolverHistory
from cdframe.subproblem._quadratic_model import InnerTolerance

_FIRST_SIZE, _FIRST_SHARE = 300, 0.03
_GROWTH = 5  # new pieces for each active one: those that stay at rest cost the sweeps little
_LEAST_PASSES = 300  # over the working set, that a round may make before the next check
MOST = 0.7  # a working set with this share of the pieces may as well have all


def within_room(prox_gradient: ProxGradient, chosen: Mask, active: Mask) -> Mask:
    """As many of the chosen candidate pieces as there is room for. The furthest from optimal get a
    quarter of it, and then the active ones go first."""
    problem, candidates = prox_gradient.problem, np.flatnonzero(chosen)
    if problem.workable(prox_gradient.pieces[candidates]):
        return chosen

    def leading(priority: Floats) -> Indices:
        ranked = candidates[np.argsort(-priority[candidates], kind="stable")]
        pieces, counts = prox_gradient.pieces[ranked], range(2, len(ranked) + 1)
        return ranked[
            : 1 + bisect_left(counts, True, key=lambda k: not problem.workable(pieces[:k]))
        ]

    worst = leading(scores := prox_gradient.scores)
    kept = np.zeros(len(chosen), np.bool_)
    kept[leading(scores + scores[worst[len(worst) // 4]] * active)] = True
    return kept


def _or_all(problem: Composite, pieces: Indices) -> Indices:
    count = problem.g.count
    if MOST * count < len(pieces) < count and problem.workable(everything := np.arange(count)):
        return everything
    return pieces


class WorkingSet:
    def __init__(self) -> None:
        self._solver: ProxNewton | None = None
        self._history = SolverHistory()
        self._matrices: list[Matrix] = []
        self._pieces = np.zeros(0, np.int64)

    @property
    def factored(self) -> bool:
        """Whether Newton steps have a factor to go on with."""
        return self._history.factored

    def choose(self, prox_gradient: ProxGradient) -> tuple[Indices, float]:
        """The pieces away from kinks and the most urgent others, and the violation left out."""
        resting, priority = prox_gradient.at_kink(), prox_gradient.priority()
        chosen, waiting = ~resting, np.flatnonzero(resting & (priority > 0))
        active = int(np.count_nonzero(chosen))
        room = max(_FIRST_SIZE, _GROWTH * active, int(_FIRST_SHARE * len(waiting)))
        room = len(waiting) if 2 * room > len(waiting) else room
        # With bounds alone the solution is seldom sparse, and the sweep's shrinking does better.
        if len(waiting) > room and "indicator" not in prox_gradient.g.atoms.traits:
            waiting = waiting[np.argpartition(priority[waiting], -room)[-room:]]
        chosen[waiting] = True
        chosen = within_room(prox_gradient, chosen, ~resting)
        pieces = _or_all(prox_gradient.problem, prox_gradient.pieces[chosen])
        whole = len(pieces) == prox_gradient.problem.g.count
        return pieces, 0.0 if whole else float(prox_gradient.scores[~chosen].sum())

    def descend(
        self,
        problem: Composite,
        point: Point,
        pieces: Indices,
        goal: InnerTolerance,
        budget: Budget,
        seed: Callable[[], int],
    ) -> Point:
        """Work toward the goal, within the budget's updates."""
        if not len(pieces):
            return point
        pieces = _or_all(problem, pieces)  # screening may have left few others
        restriction = Restriction(problem, point, pieces)
        restricted, start = restriction.problem, restriction.start
        matrices = problem.matrices
        if matrices != self._matrices:
            self._solver = None
            self._history.forget_factors()
        if self._solver and pieces.tobytes() == self._pieces.tobytes():
            self._solver.problem = restricted
        else:
            self._solver = ProxNewton(restricted, seed(), self._history, problem.g.entries(pieces))
        self._matrices, self._pieces = matrices, pieces
        work = BRIEF_WORK + max(_LEAST_PASSES * restricted.pass_cost, budget.clock.work)
        share = Budget(budget.clock, work, budget.updates)
        end = self._solver.descend(start, goal, share)
        budget.used += share.used
        return restriction.lift(end)
