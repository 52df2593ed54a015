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
from cdframe.certificates._newton_step import LENGTHS, refined_newton_step
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.runtime._deadline import Budget

_ROUNDS = 4


class Refinement(NamedTuple):
    gain: float  # of the quadratic model
    solved: bool  # if so, no more is hidden
    better: Point | None


def refine(
    prox_gradient: ProxGradient, among: Indices, enough: float, budget: Budget, thorough: bool
) -> Refinement:
    """Look behind the gradient of some candidate pieces. A gain up to `enough` is not worth a step.

    If `thorough`, a full pass finds the resting pieces that the correction wakes, and they join.
    """
    problem, point, gradient = (
        prox_gradient.problem,
        prox_gradient.point,
        prox_gradient.full_gradient,
    )
    pieces, step, solved = prox_gradient.pieces[among], np.zeros(problem.g.size), False
    for _ in range(_ROUNDS):
        own, entries = Restriction(problem, point, pieces), problem.g.entries(pieces)
        change, solved = refined_newton_step(
            own.problem, own.start, gradient[entries], enough, budget
        )
        step[entries] += change
        if not (solved and thorough and change.any()) or len(pieces) == problem.g.count:
            break
        gradient = prox_gradient.full_gradient + _product(problem, point, step)
        if not len(woken := _woken(prox_gradient, gradient, pieces)):
            break
        pieces, solved = np.union1d(pieces, woken), False
    gain = float(step[entries] @ _product(own.problem, own.start, step[entries]))
    better = _descend(own.problem, own.start, step[entries], enough) if gain > enough else None
    return Refinement(gain, solved, better and own.lift(better))


def _product(problem: Composite, point: Point, d: Floats) -> Floats:
    total = np.zeros(len(d)) if problem.Q is None else problem.Q.matvec(d)
    for loss, loss_value in zip(problem.losses, point.loss_values, strict=True):
        total += loss.matrix.rmatvec(loss_value.curvature * loss.matrix.matvec(d))
    return total


def _woken(prox_gradient: ProxGradient, gradient: Floats, known: Indices) -> Indices:
    """The other pieces that rest under the first gradient, and move under this one."""
    corrected = ProxGradient(prox_gradient.problem, prox_gradient.point, gradient)
    now, before = (s.pieces[s.scores > 0] for s in (corrected, prox_gradient))
    return np.setdiff1d(now, np.union1d(before, known))


def _descend(problem: Composite, point: Point, step: Floats, enough: float) -> Point | None:
    trials = (problem.at(problem.g.project(point.x + length * step)) for length in LENGTHS)
    return next((t for t in trials if t.objective < point.objective - enough / 4), None)
