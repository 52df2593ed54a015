"""The duality gap of a pair (x, y).

With p the point of h's domain nearest to z = Ah x, the objective takes h at p. Its excess over the
dual value is the gap without h, for the gradient that includes Ah'y, plus

    h(p) + h*(y) - <y, p>  +  <y, p - z>.

The last term can be negative, so it is counted by its magnitude.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._dual_bound import dual_bound
from cdframe.certify._measures import Measures
from cdframe.certify._residuals import dual_residual
from cdframe.certify._tolerances import (
    DUAL_DOMAIN_TOL,
)
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._shape import norms

# A bound within so many times the estimate is worth waiting for.
_NEARLY = 100
_ZERO_MULTIPLIER_SCALE = 1e-3  # of the largest multiplier, for those that are zero


def saddle_gap(
    m: Measures, step: ProxGradient, violation: Floats, columns: Floats, tol: float
) -> tuple[Measures, float]:
    """The measures with the gap or else its estimate, and h's share of that.

    `step` is that of the Lagrangian, whose last loss is h at p with the gradient y.
    """
    terms, at_p = step.problem.losses[-1].atoms, step.point.loss_values[-1]
    p, y = at_p.z, at_p.gradient
    allowed, zero = tol * m.scale, math.inf
    if abs(m.objective) <= allowed:  # as in an exact fit
        zero = dual_bound(step, scale=0.0).gap
    near, gaps = terms.fenchel_young(p, y)
    size = norms(terms, y) + _ZERO_MULTIPLIER_SCALE * np.abs(y).max()
    if (norms(terms, y - near) > DUAL_DOMAIN_TOL * size).any():
        return m._replace(gap=zero), math.inf
    own, coupling = float(np.maximum(gaps, 0).sum()), float(np.abs(y) @ np.abs(violation))
    bound = dual_bound(step, wanted=allowed)
    gap = min(zero, bound.gap + bound.scale * coupling + (own if bound.scale == 1 else 0.0))
    if gap > allowed:
        estimate, residual = dual_residual(step, columns)
        estimate += own + coupling
        if not (gap <= _NEARLY * estimate and bound.scale > 0):
            estimate = math.inf if math.isnan(estimate) else estimate
            m = m._replace(estimate=estimate, dual_residual=residual)
    return m._replace(gap=gap), own + coupling
