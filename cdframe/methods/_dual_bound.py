"""The duality gap at a point, for the dual point that its own gradient gives.

With z = A x, the dual point is s * (F'(z), x) for a scale s in [0, 1], and the gap is a sum of
Fenchel-Young gaps, each of them non-negative:

    F(z) + F*(s F'(z)) - s <F'(z), z>  +  (1 - s)^2 x'Qx / 2  +  g(x) + g*(u) - <u, x>,

where u = -q - s (A'F'(z) + Q x). The scale is the largest that puts u in the domain of g*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cdframe._types import EPS, Floats, Mask
from cdframe.atoms._shape import norms
from cdframe.methods._composite import Composite, Point
from cdframe.methods._restriction import Restriction
from cdframe.methods._survey import Survey

# Rounding is excused for at most this much cancellation, or a huge x would excuse anything.
_MAX_CANCELLATION = 1e6


class Bound(NamedTuple):
    gap: float
    scale: float


NO_BOUND = Bound(math.inf, 0.0)


def dual_bound(survey: Survey, settled: Mask | None = None) -> Bound:
    """The gap. Pieces marked `settled` are optimal to rounding, and count as exactly so."""
    g, x, q = survey.g, survey.x, survey.q
    pull, scale = q - survey.gradient, 1.0  # u = scale * pull - q
    for _ in range(12):
        u = scale * pull - q
        near, gaps = g.fenchel_young(x, u)
        excess = u - near
        distance = norms(g, excess)
        outside = distance > 16 * EPS * norms(g, u)
        if settled is not None:
            exempt = settled if scale == 1 else settled & _unmoved(survey, pull)
            outside, gaps = outside & ~exempt, np.where(exempt, 0.0, gaps)
        if not outside.any():
            gap = float(np.maximum(gaps, 0).sum()) + _smooth_gap(
                survey.problem, survey.point, scale
            )
            return Bound(gap, scale) if gap < math.inf else NO_BOUND
        # Newton's method on the distance to the domain, which is convex in the scale.
        rate = g.sums(excess * pull)[outside] / distance[outside]
        if scale == 0 or not (rate > 0).all():
            break
        scale = max(scale - float((distance[outside] / rate).max()) - 4 * EPS * scale, 0.0)
        scale = scale if scale > 1e-9 else 0.0
    return NO_BOUND


def _unmoved(survey: Survey, pull: Floats) -> Mask:
    """Mark the pieces where x would rest under the gradient q alone."""
    still = survey.step(survey.q + np.zeros(len(pull)), survey.curvature) == survey.x
    unmoved: Mask = survey.g.sums((~still).astype(np.float64)) == 0
    return unmoved


def _smooth_gap(problem: Composite, point: Point, scale: float) -> float:
    if scale == 1:
        return 0.0
    total = (1 - scale) ** 2 * max(point.xQx, 0.0) / 2
    for loss, fit in zip(problem.losses, point.fits, strict=True):
        dual = scale * fit.slope
        near, gaps = loss.atoms.fenchel_young(fit.z, dual)
        if (np.abs(near - dual) > 16 * EPS * np.abs(dual)).any():
            return math.inf
        total += max(float(gaps.sum()), 0.0)
    return total


def gradient_rounding(problem: Composite, point: Point) -> Floats:
    """What rounding, of x and of the products, can contribute to each partial derivative."""
    x, size = point.x, problem.g.size
    total: Floats = np.zeros(size) + 8 * np.abs(problem.q)
    for loss, fit in zip(problem.losses, point.fits, strict=True):
        rows = len(fit.z)
        typical_z = math.sqrt(fit.z @ fit.z / rows) + np.abs(loss.terms.shift).mean()
        summands = math.sqrt((loss.matrix.squares() * x) @ x / rows)
        spread = np.abs(fit.z) + min(summands, _MAX_CANCELLATION * typical_z)
        inherited = fit.curvature * spread
        if loss.fixed_curvature is None:  # curvature has no limit at the edge of a domain
            inherited = np.minimum(inherited, _MAX_CANCELLATION * np.abs(fit.slope).mean())
        error = np.abs(fit.slope) + inherited
        top = float(error.max()) or 1.0
        columns = np.sqrt(loss.matrix.squares((error / top) ** 2))
        total += (8 + math.sqrt(rows) / 16) * math.sqrt(rows) * top * columns
    if problem.Q is not None:
        top = float(np.abs(x).max(initial=0)) or 1.0
        summands_Q = top * np.sqrt(problem.Q.squares((x / top) ** 2))
        cap = _MAX_CANCELLATION * np.sqrt(problem.Q_diagonal) * math.sqrt(abs(point.xQx))
        total += 8 * math.sqrt(size) * np.minimum(summands_Q, cap)
    total *= EPS
    return total


def settled_pieces(survey: Survey) -> Mask:
    """Mark the live pieces whose distance from optimality is below the gradient's rounding."""
    live = Restriction(survey.problem, survey.point, survey.pieces)
    problem, point = live.problem, live.start
    diagonal = problem.diagonal([fit.curvature for fit in point.fits])
    curvature = survey.curvature_from(diagonal)
    # A long step, so that the rounding of x hides no residual.
    curvature = curvature / 1024
    residual = curvature * norms(survey.g, survey.step(survey.gradient, curvature) - survey.x)
    settled: Mask = residual <= norms(survey.g, gradient_rounding(problem, point))
    return settled


def best_bound(survey: Survey, estimate: float) -> Bound:
    """The gap, excusing rounding where the plain one is much larger than the estimate."""
    bound = dual_bound(survey)
    if bound.gap <= 1e3 * estimate and bound.scale > 0:
        return bound
    settled = settled_pieces(survey)
    return min(bound, dual_bound(survey, settled)) if settled.any() else bound
