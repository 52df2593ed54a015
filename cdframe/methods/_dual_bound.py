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

from cdframe._types import EPS, Floats, Indices, Mask
from cdframe.atoms._shape import norms, unpenalised
from cdframe.atoms._steps import proximal_step, step_curvature
from cdframe.engine._gap import gap_at_scale, gap_of_scaled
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
    scale = 1.0
    unmoved = None if settled is None else settled & _unmoved(survey)
    for _ in range(12):
        exempt = settled if scale == 1 else unmoved
        gap, fall = gap_at_scale(survey.g, survey.x, survey.gradient, survey.q, scale, exempt)
        if fall == 0:
            gap += _smooth_gap(survey.problem, survey.point, scale)
            return Bound(gap, scale) if gap < math.inf else NO_BOUND
        if scale == 0 or fall == math.inf:
            break
        scale -= fall + 4 * EPS * scale
        scale = scale if scale > 1e-9 else 0.0
    return NO_BOUND


def _unmoved(survey: Survey) -> Mask:
    """Mark the pieces where x would rest under the gradient q alone."""
    still = survey.step(survey.q + np.zeros(len(survey.x))) == survey.x
    unmoved: Mask = survey.g.sums((~still).astype(np.float64)) == 0
    return unmoved


def _smooth_gap(problem: Composite, point: Point, scale: float) -> float:
    if scale == 1:
        return 0.0
    total = (1 - scale) ** 2 * max(point.xQx, 0.0) / 2
    for loss, fit in zip(problem.losses, point.fits, strict=True):
        total += gap_of_scaled(loss.atoms, fit.z, fit.slope, scale)
    return total


def gradient_rounding(problem: Composite, point: Point) -> Floats:
    """What rounding, of x and of the products, can contribute to each partial derivative."""
    x, size = point.x, problem.g.size
    total: Floats = np.zeros(size) + 8 * np.abs(problem.q)
    for loss, fit in zip(problem.losses, point.fits, strict=True):
        rows = len(fit.z)
        typical_z = math.sqrt(fit.z @ fit.z / rows) + np.abs(loss.terms.shift).mean()
        spread = np.abs(fit.z) + np.minimum(loss.summands(x), _MAX_CANCELLATION * typical_z)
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


def settled_pieces(survey: Survey, among: Indices) -> Mask:
    """Mark those of some live pieces whose distance from optimality is below the gradient's
    rounding."""
    own = Restriction(survey.problem, survey.point, survey.pieces[among])
    problem, point = own.problem, own.start
    g, x, gradient = problem.g, point.x, survey.gradient[survey.g.entries(among)]
    diagonal = problem.diagonal([fit.curvature for fit in point.fits])
    # A long step, so that the rounding of x hides no residual.
    curvature = step_curvature(g, x, gradient, problem.q, diagonal) / 1024
    stepped, rounding = proximal_step(g, x, gradient, curvature), gradient_rounding(problem, point)
    move, noise = norms(g, stepped - x), norms(g, rounding)
    # That residual belongs to the stepped point. Where g is curved, x can be far above it.
    here, there = g.values(x), g.values(stepped)
    fall = here - there + g.sums(gradient * (x - stepped))
    size = np.abs(here) + np.abs(there) + g.sums(np.abs(gradient) * (np.abs(x) + np.abs(stepped)))
    settled = np.zeros(survey.g.count, np.bool_)
    settled[among] = (curvature * move <= noise) & (fall <= 2 * noise * move + 64 * EPS * size)
    return settled


def best_bound(survey: Survey, estimate: float) -> Bound:
    """The gap. Where it is much larger than the estimate, rounding is excused: first in the
    unpenalised pieces, which is cheap and usually enough, and then in all."""
    bound, free, count = dual_bound(survey), unpenalised(survey.g), survey.g.count
    for among in (free, np.arange(count if len(free) < count else 0)):
        if bound.gap <= 1e3 * estimate and bound.scale > 0:
            break
        if len(among) and (settled := settled_pieces(survey, among)).any():
            bound = min(bound, dual_bound(survey, settled))
    return bound
