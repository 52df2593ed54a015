"""Minimises over a few unpenalised variables, whose gradient no scaling can make feasible."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certificates._gap_scale import term_size
from cdframe.certificates._roundoff import gradient_rounding
from cdframe.certificates._tolerances import (
    OBJECTIVE_NOISE,
)
from cdframe.linalg._line_search import backtrack
from cdframe.objective._composite import Composite, Point
from cdframe.objective._hessian import Hessian
from cdframe.objective._restriction import Restriction
from cdframe.objective._shape import unpenalised

# Up to this many, such as an intercept, are minimised over before every check.
FEW_UNPENALISED = 32
_NEWTON_STEPS = 12
# Singular values below these shares are dropped: of a Gram matrix, and of one from differences.
_EXACT_RANK, _DIFFERENCED_RANK = 1e-13, 1e-8


def few_unpenalised(problem: Composite) -> Indices | None:
    free = unpenalised(problem.g)
    return free if 0 < len(free) <= min(FEW_UNPENALISED, problem.g.count - 1) else None


def minimise_unpenalised(problem: Composite, point: Point, pieces: Indices) -> Point:
    """Newton's method on these affine pieces, to rounding. It makes no full pass."""
    restriction = Restriction(problem, point, pieces)
    own, start = restriction.problem, restriction.start
    slope, _ = own.g.fenchel_young(start.x, np.zeros(own.g.size))
    current = start
    for _ in range(_NEWTON_STEPS):
        residual = own.gradient(current) + slope
        if (np.abs(residual) <= gradient_rounding(own, current) / 4).all():
            break
        if (lower := _newton_step(own, current, residual)) is None:
            break
        current = lower
    return point if current is start else restriction.lift(current)


def _newton_step(problem: Composite, point: Point, residual: Floats) -> Point | None:
    if all(loss.terms.widest == 1 for loss in problem.losses):
        hessian, rank = problem.hessian(point.curvatures, np.arange(len(residual))), _EXACT_RANK
    else:
        products = Hessian(problem, problem.curvatures(point))
        hessian, rank = np.array([products @ e for e in np.eye(len(residual))]), _DIFFERENCED_RANK
    scale = np.sqrt(np.abs(hessian.diagonal()))
    if not (np.isfinite(hessian).all() and np.isfinite(residual).all() and scale.any()):
        return None
    scale = np.where(scale > 0, scale, np.inf)
    d = np.linalg.lstsq(hessian / scale / scale[:, None], -residual / scale, rank)[0] / scale
    ceiling = point.objective + OBJECTIVE_NOISE * term_size(problem, point)

    def attempt(length: float) -> Point | None:
        trial = problem.at(point.x + length * d)
        return trial if trial.objective <= ceiling else None

    return backtrack(attempt, 4)
