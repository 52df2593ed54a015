"""The gain that can hide behind a gradient as small as rounding, if columns are nearly dependent.

Rounding x changes the gradient by H e, for the Hessian H and a tiny e. A gradient of the same size
can also be H d for a huge d, along which the objective falls far. Solving for d tells them apart.
The solve is done once only the rounding of the gradient's own products is left: the losses' slopes,
corrected by d, are then a feasible dual point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._newton_step import refined_newton_step
from cdframe.linalg._line_search import backtrack
from cdframe.objective._composite import Point
from cdframe.objective._hessian import Hessian
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.runtime._clock import Budget

_JOINING_ROUNDS = 4  # in which further pieces may join


class Refinement(NamedTuple):
    gain: float  # of the quadratic model
    solved: bool  # if so, no more is hidden
    point: Point | None  # after the step, if that is no worse
    better: bool  # by more than was enough


def refine(
    step: ProxGradient, among: Indices, enough: float, noise: float, budget: Budget, thorough: bool
) -> Refinement:
    """Look behind the gradient of some candidate pieces. A gain up to `enough` is not worth a step.

    `noise` is the objective's roundoff. If `thorough`, a full pass finds the pieces that the
    correction moves off their kinks, and they join.
    """
    problem, point, gradient = step.problem, step.point, step.full_gradient
    pieces, d, solved = step.pieces[among], np.zeros(problem.g.size), False
    for _ in range(_JOINING_ROUNDS):
        own, entries = Restriction(problem, point, pieces), problem.g.entries(pieces)
        change, solved = refined_newton_step(
            own.problem, own.start, gradient[entries], enough, budget
        )
        d[entries] += change
        if not (solved and thorough and change.any()) or len(pieces) == problem.g.count:
            break
        gradient = step.full_gradient + Hessian.weighted(problem, point.curvatures) @ d
        if not len(joining := _joining(step, gradient, pieces)):
            break
        pieces, solved = np.union1d(pieces, joining), False
    d = d[entries]
    gain = float(d @ (Hessian.weighted(own.problem, point.curvatures) @ d))
    # A gain that the objective's roundoff would hide is taken on the model's word.
    ceiling = own.start.objective + (-enough / 4 if gain > max(enough, noise) else noise)

    def attempt(length: float) -> Point | None:
        trial = own.problem.at(own.problem.g.project(own.start.x + length * d))
        return own.lift(trial) if trial.objective < ceiling else None

    refined = backtrack(attempt) if gain > enough else attempt(1.0) if d.any() else None
    return Refinement(gain, solved, refined, refined is not None and gain > enough)


def _joining(step: ProxGradient, gradient: Floats, known: Indices) -> Indices:
    """The other pieces that rest under the first gradient, and move under this one."""
    corrected = ProxGradient(step.problem, step.point, gradient)
    now, before = (s.pieces[s.scores > 0] for s in (corrected, step))
    return np.setdiff1d(now, np.union1d(before, known))
