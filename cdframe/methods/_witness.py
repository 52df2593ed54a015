"""Better dual points, from primal points near the iterate.

Any point gives a lower bound on the optimum if its gradient lies in the domain of g*, and scaling
cannot always put it there: not with unpenalised variables, a cone, a linear term, or a loss like
logsumexp whose conjugate's domain has no interior. A *witness* is a point for which it does.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cdframe._types import Floats, Indices
from cdframe.atoms._shape import norms, origin
from cdframe.methods._composite import Composite, Point
from cdframe.methods._model import Goal
from cdframe.methods._prox_newton import ProxNewton
from cdframe.methods._restriction import Restriction
from cdframe.methods._rounding import gradient_rounding
from cdframe.methods._run import Budget
from cdframe.methods._survey import Survey
from cdframe.methods._threshold import term_size
from cdframe.methods._working_set import within_room


def settle_unpenalised(problem: Composite, point: Point, pieces: Indices) -> Point:
    """Minimise over a few affine pieces, such as an intercept, to rounding. No full pass."""
    restriction = Restriction(problem, point, pieces)
    own, start = restriction.problem, restriction.start
    near, _ = own.g.fenchel_young(start.x, np.zeros(own.g.size))  # the pieces' constant slope
    current = start
    for _ in range(12):
        gradient = own.gradient(current)
        residual = gradient + near
        if (np.abs(residual) <= gradient_rounding(own, current) / 4).all():
            break
        hessian, accuracy = _small_hessian(own, current, gradient)
        scale = np.sqrt(np.abs(hessian.diagonal()))
        if not (np.isfinite(hessian).all() and np.isfinite(residual).all() and scale.any()):
            break
        scale = np.where(scale > 0, scale, np.inf)
        solution = np.linalg.lstsq(hessian / scale / scale[:, None], residual / scale, accuracy)[0]
        trials = (own.at(current.x - length * solution / scale) for length in (1, 0.25, 0.03))
        ceiling = current.objective + 1e-14 * term_size(own, current)
        if (trial := next((t for t in trials if t.objective <= ceiling), None)) is None:
            break
        current = trial
    return point if current is start else restriction.lift(current)


def _small_hessian(problem: Composite, point: Point, gradient: Floats) -> tuple[Floats, float]:
    """The Hessian, and its relative accuracy. Block losses declare only its diagonal."""
    size = len(gradient)
    if all(loss.terms.widest == 1 for loss in problem.losses):
        return problem.hessian([fit.curvature for fit in point.fits], np.arange(size)), 1e-13
    squares = sum(loss.matrix.squares() / loss.terms.count for loss in problem.losses)
    steps = 1e-7 / np.sqrt(np.where(squares, squares, 1.0))
    moved = [problem.gradient(problem.at(point.x + step)) for step in np.diag(steps)]
    return (np.array(moved) - gradient) / steps[:, None], 1e-6


def find_witness(survey: Survey, allowance: float, budget: Budget, seed: int) -> Point:
    """Descend from the surveyed point, to rounding if `allowance` is 0.

    Otherwise tilt the problem so that its solution's gradient lies strictly inside the domain of
    g*. A rough solution is then a witness, and the tilt adds about `allowance` to its gap.
    """
    active = ~survey.resting()
    moving = within_room(survey, active | (survey.urgency() > 0), active)
    pieces = survey.pieces[moving]
    if not len(pieces):
        return survey.point
    restriction = Restriction(survey.problem, survey.point, pieces)
    problem, point = restriction.problem, restriction.start
    curvature = problem.g.repeat(survey.curvature[moving])
    rounding = gradient_rounding(problem, point) / np.sqrt(curvature)
    goal = 0.02 * float(np.median(rounding)) ** 2
    if allowance > 0:
        tilt, margin = _tilt(survey, allowance)
        problem = replace(problem, q=problem.q - tilt[survey.g.repeat(moving)])
        point, goal = (
            problem.at(point.x, point.fits),
            max(goal, margin**2 * len(pieces) ** 0.5 / 16),
        )
    x = ProxNewton(problem, seed).descend(point, Goal(goal, goal), budget, 60)
    return restriction.lift(x)


def _tilt(survey: Survey, allowance: float) -> tuple[Floats, float]:
    """A linear term that rewards growth, and its size in the norm of the scores.

    Where g grows linearly, x is an outward normal of the domain of g* at its subgradient.
    """
    g, root = survey.g, np.sqrt(survey.curvature)
    outward = survey.stepped - origin(g)
    length = norms(g, outward)
    margin = min(2 * math.sqrt(survey.scores.max()), allowance / (float(root @ length) or 1.0))
    subgradient = -survey.gradient - survey.residual
    depth = margin * root
    aim = subgradient - g.repeat(depth / np.where(length > 0, length, np.inf)) * outward
    inside, gaps = g.fenchel_young(survey.stepped, aim)
    # Beside a distant bound, a tilted subgradient would be feasible but cost too much.
    cheap = g.repeat((gaps <= 4 * depth * length) & (length > 0))
    return np.where(cheap, subgradient - inside, 0.0), margin
