"""The duality gap of a pair (x, y).

With p the point of h's domain nearest to z = Ah x, the objective takes h at p. Its excess over the
dual value is the gap without h, for the gradient that includes Ah'y, plus

    h(p) + h*(y) - <y, p>  +  <y, p - z>.

The last term can be negative, so it is counted by its magnitude. A loss may have multipliers of its
own in the place of its gradient, and then adds a Fenchel-Young gap as h does.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.certify._dual_bound import dual_bound
from cdframe.certify._measures import Measures
from cdframe.certify._residuals import dual_residual
from cdframe.certify._tolerances import DUAL_DOMAIN_TOL
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._shape import norms

# A bound within so many times the estimate is worth waiting for.
_NEARLY = 100
_ZERO_MULTIPLIER_SCALE = 1e-3  # of the largest multiplier, for those that are zero


def saddle_gap(
    m: Measures, step: ProxGradient, violation: Floats, columns: Floats, tol: float, first: int = -1
) -> tuple[Measures, float]:
    """The measures with the gap or else its estimate, and h's share of that.

    `step` is that of the Lagrangian, whose last loss is h at p with the gradient y. The losses
    from the `first` on have such multipliers.
    """
    allowed, zero = tol * m.scale, math.inf
    if abs(m.objective) <= allowed:  # as in an exact fit
        zero = dual_bound(step, scale=0.0).gap
    pairs = zip(step.problem.losses[first:], step.point.loss_values[first:], strict=True)
    if (
        own := sum(_own_gap(loss.atoms, at_p.z, at_p.gradient) for loss, at_p in pairs)
    ) == math.inf:
        return m._replace(gap=zero), math.inf
    coupling = float(np.abs(step.point.loss_values[-1].gradient) @ np.abs(violation))
    bound = dual_bound(step, wanted=allowed)
    gap = min(zero, bound.gap + bound.scale * coupling + (own if bound.scale == 1 else 0.0))
    if gap > allowed:
        estimate, residual = dual_residual(step, columns)
        estimate += own + coupling
        if not (gap <= _NEARLY * estimate and bound.scale > 0):
            estimate = math.inf if math.isnan(estimate) else estimate
            m = m._replace(estimate=estimate, dual_residual=residual)
    return m._replace(gap=gap), own + coupling


def _own_gap(terms: Terms, p: Floats, y: Floats) -> float:
    near, gaps = terms.fenchel_young(p, y)
    size = norms(terms, y) + _ZERO_MULTIPLIER_SCALE * np.abs(y).max()
    outside = (norms(terms, y - near) > DUAL_DOMAIN_TOL * size).any()
    return math.inf if outside else float(np.maximum(gaps, 0).sum())
