"""Which pieces are optimal but for the rounding of their gradient."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import EPS, Floats, Indices, Mask
from cdframe.certify._tolerances import (
    ATOM_ROUNDOFF,
    LONG_STEPS,
    LONG_SUM,
    MAX_CANCELLATION,
    SHORT_SUM,
)
from cdframe.engine._steps import proximal_step, step_curvature
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss, LossValue
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.objective._shape import norms


def gradient_rounding(problem: Composite, point: Point, of_x: bool = True) -> Floats:
    """What rounding, of the products and of x, can contribute to each partial derivative."""
    x, size = point.x, problem.g.size
    total: Floats = np.zeros(size) + EPS * SHORT_SUM * np.abs(problem.q)
    for loss, at_z in zip(problem.losses, point.loss_values, strict=True):
        inherited = _inherited(loss, at_z, loss.summands(x)) if of_x else 0.0
        total += _of_products(loss, at_z, inherited)
    if problem.Q is not None:
        top = float(np.abs(x).max(initial=0)) or 1.0
        summands_Q = top * np.sqrt(problem.Q.squares((x / top) ** 2))
        cap = MAX_CANCELLATION * np.sqrt(problem.Q_diagonal) * math.sqrt(abs(point.xQx))
        total += EPS * SHORT_SUM * math.sqrt(size) * np.minimum(summands_Q, cap)
    return total


def _of_products(loss: Loss, at_z: LossValue, inherited: Floats | float) -> Floats:
    """Of the products of the columns with the loss's gradient."""
    root, error = math.sqrt(len(at_z.z)), np.abs(at_z.gradient) + inherited
    top = float(error.max()) or 1.0
    error /= top
    columns = np.sqrt(loss.matrix.squares(error * error))
    return EPS * (SHORT_SUM + LONG_SUM * root) * root * top * columns


def _inherited(loss: Loss, at_z: LossValue, summands: Floats) -> Floats:
    """How far each row's slope moves with the last digit of its argument, in units of EPS."""
    typical_z = math.sqrt(at_z.z @ at_z.z / len(at_z.z)) + np.abs(loss.terms.shift).mean()
    spread = np.abs(at_z.z) + np.minimum(summands, MAX_CANCELLATION * typical_z)
    change: Floats = at_z.curvature * spread
    if loss.fixed_curvature is None:  # curvature has no limit at the edge of a domain
        change = np.minimum(
            change, MAX_CANCELLATION * float(np.abs(at_z.gradient).sum()) / len(spread)
        )
    return change


def within_roundoff(prox_gradient: ProxGradient, among: Indices) -> Mask:
    """Mark those of some candidate pieces whose distance from optimality is below the gradient's
    rounding."""
    own = Restriction(prox_gradient.problem, prox_gradient.point, prox_gradient.pieces[among])
    problem, point = own.problem, own.start
    g, x, gradient = problem.g, point.x, prox_gradient.gradient[prox_gradient.g.entries(among)]
    diagonal = problem.diagonal(point.curvatures)
    curvature = step_curvature(g, x, gradient, problem.q, diagonal) / LONG_STEPS[0]
    stepped, rounding = proximal_step(g, x, gradient, curvature), gradient_rounding(problem, point)
    move, noise = norms(g, stepped - x), norms(g, rounding)
    # That residual belongs to the stepped point. Where g is curved, x can be far above it.
    here, there = g.values(x), g.values(stepped)
    fall = here - there + g.sums(gradient * (x - stepped))
    size = np.abs(here) + np.abs(there) + g.sums(np.abs(gradient) * (np.abs(x) + np.abs(stepped)))
    marks = np.zeros(prox_gradient.g.count, np.bool_)
    marks[among] = (curvature * move <= noise) & (fall <= 2 * noise * move + ATOM_ROUNDOFF * size)
    return marks
