"""Better dual points, from primal points near the iterate.

Any point gives a lower bound on the optimum if its gradient lies in the domain of g*, and scaling
cannot always put it there: not with unpenalised variables, a cone, a linear term, or a loss like
logsumexp whose conjugate's domain has no interior. Polishing looks for a point where it does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._lower_bound import Certificate, LowerBound
from cdframe.certify._roundoff import gradient_rounding
from cdframe.certify._run import Run
from cdframe.objective._composite import Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.objective._shape import norms, origin
from cdframe.runtime._clock import Budget
from cdframe.subproblem._prox_newton import ProxNewton
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import within_room

# The perturbations to try, as shares of the wanted gap. Far from the optimum it takes more of them.
NEAR_OPTIMUM = 1.0, 0.3, 0.0, 0.0, 0.0
FAR_FROM_OPTIMUM = (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0)
_PERTURBED_WORK = 1 / 3  # of what is left, so that a descent to rounding can follow
_HIGHER = 1e-3  # a polished point may be higher by this share of the wanted gap
_POLISHING_STEPS = 60
_BELOW_ROUNDOFF = 0.02  # the roundoff of a gradient is a bound, and real errors are smaller
_WITHIN_MARGIN = 1 / 16  # of its square, for the error of a perturbed solution


def polish(
    lower_bound: LowerBound, best: Certificate, wanted: float, shares: Sequence[float], run: Run
) -> Certificate:
    """Look for a bound whose gap is at most `wanted`. Return the best point's certificate."""
    budget = run.proof_budget(2)
    for share in shares:
        own = Budget(run.clock, _PERTURBED_WORK * budget.work) if share else budget
        found = lower_bound.certify(
            polished_point(best.step, share * wanted / 2, own, run.next_seed())
        )
        if not found.reliable:
            continue
        if found.point.objective <= best.point.objective + _HIGHER * wanted:
            best = found
        if lower_bound.gap(best.point) <= wanted or budget.spent:
            break
    return best


def polished_point(step: ProxGradient, allowance: float, budget: Budget, seed: int) -> Point:
    """Descend from the step's point, to rounding if `allowance` is 0.

    Otherwise add a linear perturbation, so that the solution's gradient lies strictly inside the
    domain of g*. A rough solution then gives a bound, whose gap is about `allowance` larger.
    """
    active = ~step.at_kink()
    moving = within_room(step, active | (step.priority() > 0), active)
    pieces = step.pieces[moving]
    if not len(pieces):
        return step.point
    restriction = Restriction(step.problem, step.point, pieces)
    problem, point = restriction.problem, restriction.start
    rounding = gradient_rounding(problem, point) / np.sqrt(problem.g.repeat(step.curvature[moving]))
    goal = _BELOW_ROUNDOFF * float(np.median(rounding)) ** 2
    if allowance > 0:
        perturbation, margin = _linear_perturbation(step, allowance)
        problem = problem.replace(q=problem.q - perturbation[step.g.repeat(moving)])
        point = problem.at(point.x, point.loss_values)
        goal = max(goal, _WITHIN_MARGIN * margin**2 * math.sqrt(len(pieces)))
    end = ProxNewton(problem, seed).descend(
        point, InnerTolerance(goal, goal), budget, _POLISHING_STEPS
    )
    return restriction.lift(end.x)  # the rest of that point belongs to the perturbed problem


def _linear_perturbation(step: ProxGradient, allowance: float) -> tuple[Floats, float]:
    """A linear term that rewards growth, and its size in the norm of the scores.

    Where g grows linearly, x is an outward normal of the domain of g* at its subgradient.
    """
    g, root = step.g, np.sqrt(step.curvature)
    outward = step.stepped - origin(g)
    length = norms(g, outward)
    margin = min(2 * math.sqrt(step.scores.max()), allowance / (float(root @ length) or 1.0))
    subgradient, depth = -step.gradient - step.residual, margin * root
    aim = subgradient - g.repeat(depth / np.where(length > 0, length, np.inf)) * outward
    inside, gaps = g.fenchel_young(step.stepped, aim)
    # Beside a distant bound, a perturbed subgradient would be feasible but cost too much.
    cheap = g.repeat((gaps <= 4 * depth * length) & (length > 0))
    return np.where(cheap, subgradient - inside, 0.0), margin
