"""A Newton step that is solved to rounding.

It multiplies by the matrices themselves, and uses their Gram matrix only as a preconditioner, since
that loses the directions in which columns differ by less than the root of the precision.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._roundoff import gradient_rounding
from cdframe.certify._tolerances import LONG_STEPS, WORST_CONDITION
from cdframe.engine._steps import proximal_step, step_curvature
from cdframe.linalg._cholesky import Cholesky
from cdframe.linalg._conjugate_gradient import conjugate_gradient
from cdframe.linalg._factorise import LEAST_RIDGE, Operator, factorise
from cdframe.objective._composite import Composite, Point
from cdframe.objective._hessian import Hessian
from cdframe.objective._shape import prox_slopes
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import MAX_FACTORED, factoring_cost, gram_cost
from cdframe.runtime._deadline import until_deadline

_LEAST_PRODUCTS = 20  # that a factor is given, whatever is left of the budget


def refined_newton_step(
    problem: Composite, point: Point, gradient: Floats, enough: float, budget: Budget
) -> tuple[Floats, bool]:
    """The Newton step of the entries that are free to move, and whether it is exact: whether
    what is left is rounding, or can hide a gain of no more than `enough`."""
    weights, step = point.curvatures, np.zeros(len(gradient))
    entries, pull = _pull(problem, point.x, gradient, problem.diagonal(weights))
    if len(entries) < 2:
        return step, True
    hessian, rest = Hessian.weighted(problem, weights, entries), pull
    noise = gradient_rounding(problem, point, of_x=False)[entries]
    allowed = float(noise @ (noise / np.where(hessian.diagonal > 0, hessian.diagonal, np.inf)))
    allowed += enough / WORST_CONDITION**2
    with until_deadline(budget.clock):
        for precondition, least, share in _attempts(problem, weights, entries, hessian, budget):
            if (size := float(rest @ precondition(rest))) > allowed:
                fall = min(allowed / least / size, 1.0) / 4  # one step at least, for x's digits
                step[entries] += conjugate_gradient(
                    hessian.__matmul__, precondition, rest, fall, hessian.cost, share
                )
                rest = pull - hessian @ step[entries]
                size = float(rest @ precondition(rest))
            if least * size <= allowed:
                return step, True
    return step, False


def _pull(
    problem: Composite, x: Floats, gradient: Floats, diagonal: Floats
) -> tuple[Indices, Floats]:
    """The entries that are free to move, and minus the objective's slope in them."""
    g, pull, free = problem.g, np.zeros(len(x)), np.zeros(len(x), np.bool_)
    usual = step_curvature(g, x, gradient, problem.q, diagonal)
    for curvature in (usual / stretch for stretch in LONG_STEPS):
        stepped, each = proximal_step(g, x, gradient, curvature), g.repeat(curvature)
        moves = prox_slopes(g, x - gradient / each, 1 / curvature, stepped) > 0.5
        pull, free = np.where(moves, each * (stepped - x), pull), free | moves
    return np.flatnonzero(free), pull[free]


def preconditioner_cost(problem: Composite, entries: Indices) -> float:
    size = len(entries)
    if size > MAX_FACTORED or not all(matrix.workable(entries) for matrix in problem.matrices):
        return np.inf
    return factoring_cost(size) + sum(
        gram_cost(loss.matrix.shape[0], size, loss.matrix.entries(entries))
        for loss in problem.losses
        if not loss.knows_gram()
    )


def _attempts(
    problem: Composite, weights: list[Floats], entries: Indices, hessian: Hessian, budget: Budget
) -> Iterator[tuple[Operator, float, Budget]]:
    """Preconditioners, each with its least eigenvalue beside the diagonal's, and its budget.

    A factor is formed once the diagonal has cost as much.
    """
    diagonal = np.where(hessian.diagonal > 0, hessian.diagonal, np.inf)
    cost = preconditioner_cost(problem, entries)
    affordable = cost < np.inf
    yield (lambda r: r / diagonal), 1.0, Budget(budget.clock, cost) if affordable else budget
    if not affordable or budget.clock.expired:
        return
    budget.clock.charge(cost)
    scale = np.where(diagonal < np.inf, diagonal, 1 / LEAST_RIDGE)
    factor = factorise(problem.hessian(weights, entries).copy(), scale, LEAST_RIDGE)
    if factor is not None:
        share = Budget(budget.clock, max(budget.work, _LEAST_PRODUCTS * hessian.cost))
        yield Cholesky(factor).solve, LEAST_RIDGE, share
