"""Relative primal and dual residuals, in the units of the user's problem.

Each is the larger of two measures: the usual one in the maximum norm, and one that holds every
row or column to its own scale, so that a large one cannot hide a small one's error.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._tolerances import (
    BORROWED_SCALE,
    BORROWED_SCALE_WITH_COST,
    FADED_SIZE,
    FEASIBLE,
    LOOSE,
    MAX_CANCELLATION,
)
from cdframe.matrix._range import TINY
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._shape import norms, piece_means


def _worst(error: Floats, size: Floats | float) -> float:
    return float(np.where(error > 0, error / size, 0.0).max(initial=0.0))


def primal_residual(h: Mapped, x: Floats, z: Floats, violation: Floats, typical: Floats) -> float:
    """`typical` is a typical size of each variable."""
    error = np.abs(violation)
    if not error.any():
        return 0.0
    summands = np.sqrt(h.matrix.row_squares(x * x))
    # Where a row's own terms vanish, as for x >= 0 at zero, typical variables give its scale.
    floor = np.maximum(np.minimum(typical, 1.0), typical / MAX_CANCELLATION)
    own, edge = np.sqrt(h.matrix.row_squares(floor * floor)), np.abs(z - violation)
    if h.terms.widest == 1:  # the terms of a row with a constant do not vanish
        own = np.where(edge > 0, FADED_SIZE * own, own)
    own = h.terms.repeat(norms(h.terms, np.maximum(np.maximum(summands, own), edge)))
    # Terms that cancel count as a scale only up to one, or to what rounding leaves of them.
    top = float(own.max())
    overall = max(float(np.abs(z).max()), min(top, 1.0), top / MAX_CANCELLATION)
    return max(_worst(error, own), _worst(error, overall))


def row_roundoff(h: Mapped, x: Floats, typical: Floats) -> Floats:
    """The violation of each row that counts as rounding."""
    return FEASIBLE * h.terms.repeat(
        norms(h.terms, np.sqrt(h.matrix.row_squares(x * x + typical**2)))
    )


def _seems_flat(step: ProxGradient) -> bool:
    """Whether the curvature of a moving piece underflows, so that its step says nothing."""
    moving = step.entries[step.residual != 0]
    for loss, at_z in zip(step.problem.losses, step.point.loss_values, strict=True):
        squares = loss.squares()[moving]
        if at_z.mean_curvature > 0 and (at_z.mean_curvature * squares[squares > 0] < TINY).any():
            return True
    return False


def stationarity(step: ProxGradient, data_scale: float) -> float:
    """Without h: the residual of a proximal step, relative to the gradient's terms or the data."""
    if _seems_flat(step):
        return math.inf
    gradient = np.abs(step.gradient - step.q) + np.abs(step.q)
    size = max(float(gradient @ (gradient / step.g.repeat(step.curvature))), data_scale)
    overall = step.violation and (math.sqrt(step.violation / size) if size else math.inf)
    if step.g.widest == 1 or not step.g.count:
        return overall
    # The step of a block is as short as its largest column needs, and hides what the others lack.
    g = step.problem.g
    curvatures = piece_means(g, step.problem.diagonal(step.point.curvatures))
    columns = 1 / np.where(curvatures > 0, curvatures, curvatures.max() or 1.0)
    return max(overall, dual_residual(step, columns)[1])


def dual_residual(prox_gradient: ProxGradient, columns: Floats) -> tuple[float, float]:
    """An estimate of g's share of the gap, and the relative dual residual that it leaves."""
    if _seems_flat(prox_gradient):
        return math.inf, math.inf
    g, x, u = prox_gradient.g, prox_gradient.x, -prox_gradient.gradient
    near, gaps = g.fenchel_young(x, u)
    residual = np.abs(u - near)
    move = prox_gradient.stepped - x
    shares = np.maximum(gaps, 0) + g.sums(residual * np.maximum(np.abs(x), np.abs(move)))
    # Beside a distant bound, the subgradient after a proximal step is the better neighbour.
    local = (
        g.values(x) - g.values(prox_gradient.stepped) + g.sums((u - prox_gradient.residual) * move)
    )
    local = np.maximum(local, 0) + g.sums(
        np.abs(prox_gradient.residual) * (np.abs(x) + np.abs(move))
    )
    far = (shares > LOOSE * local) & g.per_piece(g.atoms.having("indicator"))
    shares = np.where(far, local, shares)
    residual = np.where(g.repeat(far), np.abs(prox_gradient.residual), residual)

    problem, point = prox_gradient.problem, prox_gradient.point
    summands = np.zeros(problem.g.size) + problem.q**2
    for loss, at_z in zip(problem.losses, point.loss_values, strict=True):
        summands += loss.matrix.squares(at_z.gradient**2)
    if point.Qx is not None:
        summands += point.Qx**2
    size, root = np.sqrt(summands), np.sqrt(problem.g.repeat(columns))
    if problem.g.widest > 1:  # a large column must not hide the others of its block
        own = problem.diagonal(point.curvatures)
        means = problem.g.repeat(piece_means(problem.g, own))
        root = root * np.sqrt(np.where(own > 0, means / own, 1.0))
    share = np.where(problem.q != 0, BORROWED_SCALE_WITH_COST, BORROWED_SCALE)
    own = np.maximum(size, share * float((size * root).max()) / root)[prox_gradient.entries]
    return float(shares.sum()), max(_worst(residual, own), _worst(residual, float(size.max())))
