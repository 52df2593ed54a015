"""The least duality gap that a point's own gradient proves, once rounding is allowed for.

Where g* is finite only on a set without interior, as for a free variable, no computed gradient lies
in it exactly. Pieces whose error is within the gradient's roundoff then count as optimal, provided
that a Newton step on them is solved to rounding; its gain is added to the gap.
"""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Indices
from cdframe.certify._dual_bound import Bound, dual_bound
from cdframe.certify._gap_scale import Accuracy
from cdframe.certify._refinement import Refinement, refine
from cdframe.certify._roundoff import within_roundoff
from cdframe.certify._tolerances import (
    LAST_DIGITS,
    LOOSE,
)
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._shape import unpenalised
from cdframe.runtime._clock import Budget


def duality_gap(
    step: ProxGradient,
    estimate: float,
    accuracy: Accuracy,
    allowed: float,
    budget: Budget,
    exact: Indices | None,
) -> tuple[Bound, Refinement | None]:
    """The gap, and the Newton step if one was taken. The pieces `exact` are known to be optimal."""
    known = None if exact is None else step.marks(exact)
    bound, enough, refinement = dual_bound(step, known, wanted=allowed), allowed / 4, None
    if abs(step.point.objective) <= allowed < bound.gap:  # as in an exact fit
        bound = min(bound, dual_bound(step, scale=0.0))
    if bound.gap <= enough:
        return bound, None
    # Once x moves only in its last digits, the estimate is rounding too.
    moving = step.violation > LAST_DIGITS**2 * float(step.curvature @ step.g.sums(step.x**2))
    # The unpenalised pieces go first, since they are cheap and usually enough.
    free, count = unpenalised(step.g), step.g.count
    for among in (free, np.arange(count if len(free) < count else 0))[known is not None :]:
        if bound.gap <= enough or (bound.gap <= LOOSE * estimate and bound.scale > 0 and moving):
            break
        if not (len(among) and (exempt := within_roundoff(step, among)).any()):
            continue
        if (tighter := dual_bound(step, exempt, wanted=allowed)).gap < bound.gap / 2:
            thorough = among is not free or tighter.gap <= allowed
            refinement = refine(step, among, enough, accuracy.roundoff, budget, thorough)
            if refinement.better:
                break
            if refinement.solved:
                bound = min(bound, tighter._replace(gap=tighter.gap + refinement.gain))
    return bound, refinement
