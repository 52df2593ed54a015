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

from cdframe.base._types import Mask
from cdframe.certificates._tolerances import (
    LEAST_DUAL_SCALE,
    SUM_ROUNDOFF,
)
from cdframe.engine._gap import gap_at_scale, gap_of_scaled
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient

_NEWTON_STEPS = 12  # on the scale; a polyhedral domain needs one or two


class Bound(NamedTuple):
    gap: float
    scale: float


NO_BOUND = Bound(math.inf, 0.0)


def dual_bound(
    prox_gradient: ProxGradient, exempt: Mask | None = None, scale: float = 1.0
) -> Bound:
    """The gap, at a scale up to the given one. Pieces marked `exempt` are optimal to rounding, and
    count as exactly so."""
    unmoved = None if exempt is None else exempt & _unmoved(prox_gradient)
    for _ in range(_NEWTON_STEPS):
        skipped = exempt if scale == 1 else unmoved
        gap, fall = gap_at_scale(
            prox_gradient.g,
            prox_gradient.x,
            prox_gradient.gradient,
            prox_gradient.q,
            scale,
            skipped,
        )
        if fall == 0:
            gap += _smooth_gap(prox_gradient.problem, prox_gradient.point, scale)
            return Bound(gap, scale) if gap < math.inf else NO_BOUND
        if scale == 0 or fall == math.inf:
            break
        scale -= fall + SUM_ROUNDOFF * scale
        scale = scale if scale > LEAST_DUAL_SCALE else 0.0
    return NO_BOUND


def _unmoved(prox_gradient: ProxGradient) -> Mask:
    """Mark the pieces where x would rest under the gradient q alone."""
    still = prox_gradient.step(prox_gradient.q + np.zeros(len(prox_gradient.x))) == prox_gradient.x
    unmoved: Mask = prox_gradient.g.sums((~still).astype(np.float64)) == 0
    return unmoved


def _smooth_gap(problem: Composite, point: Point, scale: float) -> float:
    if scale == 1:
        return 0.0
    total = (1 - scale) ** 2 * max(point.xQx, 0.0) / 2
    for loss, at_z in zip(problem.losses, point.loss_values, strict=True):
        total += gap_of_scaled(loss.atoms, at_z.z, at_z.gradient, scale)
    return total
