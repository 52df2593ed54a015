"""Better dual points, from primal points near the iterate.

Any point gives a lower bound on the optimum if its gradient lies in the domain of g*, and scaling
cannot always put it there: not with unpenalised variables, a cone, a linear term, or a loss like
logsumexp whose conjugate's domain has no interior. A *polish* is a point for which it does.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certificates._gap_scale import term_size
from cdframe.certificates._roundoff import gradient_rounding
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.objective._shape import norms, origin
from cdframe.runtime._deadline import Budget
from cdframe.subproblem._prox_newton import ProxNewton
from cdframe.subproblem._quadratic_solver import InnerTolerance
from cdframe.subproblem._working_set import within_room


def minimise_unpenalised(problem: Composite, point: Point, pieces: Indices) -> Point:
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
        return problem.hessian(
            [loss_value.curvature for loss_value in point.loss_values], np.arange(size)
        ), 1e-13
    squares = sum(loss.matrix.squares() / loss.terms.count for loss in problem.losses)
    steps = 1e-7 / np.sqrt(np.where(squares, squares, 1.0))
    moved = [problem.gradient(problem.at(point.x + step)) for step in np.diag(steps)]
    return (np.array(moved) - gradient) / steps[:, None], 1e-6


def polished_point(
    prox_gradient: ProxGradient, allowance: float, budget: Budget, seed: int
) -> Point:
    """Descend from the surveyed point, to rounding if `allowance` is 0.

    Otherwise add a linear term so that its solution's gradient lies inside the domain of
    g*. A rough solution is then a polish, and the perturbation adds about `allowance` to its gap.
    """
    active = ~prox_gradient.at_kink()
    moving = within_room(prox_gradient, active | (prox_gradient.priority() > 0), active)
    pieces = prox_gradient.pieces[moving]
    if not len(pieces):
        return prox_gradient.point
    restriction = Restriction(prox_gradient.problem, prox_gradient.point, pieces)
    problem, point = restriction.problem, restriction.start
    curvature = problem.g.repeat(prox_gradient.curvature[moving])
    rounding = gradient_rounding(problem, point) / np.sqrt(curvature)
    goal = 0.02 * float(np.median(rounding)) ** 2
    if allowance > 0:
        perturbation, margin = _linear_perturbation(prox_gradient, allowance)
        problem = replace(problem, q=problem.q - perturbation[prox_gradient.g.repeat(moving)])
        point, goal = (
            problem.at(point.x, point.loss_values),
            max(goal, margin**2 * len(pieces) ** 0.5 / 16),
        )
    x = ProxNewton(problem, seed).descend(point, InnerTolerance(goal, goal), budget, 60)
    return restriction.lift(x)


def _linear_perturbation(prox_gradient: ProxGradient, allowance: float) -> tuple[Floats, float]:
    """A linear term that rewards growth, and its size in the norm of the scores.

    Where g grows linearly, x is an outward normal of the domain of g* at its subgradient.
    """
    g, root = prox_gradient.g, np.sqrt(prox_gradient.curvature)
    outward = prox_gradient.stepped - origin(g)
    length = norms(g, outward)
    margin = min(
        2 * math.sqrt(prox_gradient.scores.max()), allowance / (float(root @ length) or 1.0)
    )
    subgradient = -prox_gradient.gradient - prox_gradient.residual
    depth = margin * root
    aim = subgradient - g.repeat(depth / np.where(length > 0, length, np.inf)) * outward
    inside, gaps = g.fenchel_young(prox_gradient.stepped, aim)
    # Beside a distant bound, a perturbed subgradient would be feasible but cost too much.
    cheap = g.repeat((gaps <= 4 * depth * length) & (length > 0))
    return np.where(cheap, subgradient - inside, 0.0), margin
