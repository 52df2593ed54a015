"""The least duality gap that a point's own gradient proves, once rounding is allowed for.

Where g* is finite only on a set without interior, as for a free variable, no computed gradient lies
in it exactly. Pieces whose error is within the gradient's roundoff then count as optimal, provided
that a Newton step on them is solved to rounding; its gain is added to the gap.
"""

from __future__ import annotations

from collections.abc import Iterator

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
    if abs(step.point.objective) <= allowed < bound.gap:  # an exact fit has the dual point zero
        bound = min(bound, dual_bound(step, scale=0.0))
    for among, only_free in _suspects(step, known is None) if bound.gap > enough else ():
        if bound.gap <= enough or _is_true_error(bound, estimate, step):
            break
        exempt = within_roundoff(step, among)
        tighter = dual_bound(step, exempt, wanted=allowed) if exempt.any() else bound
        if not tighter.gap < bound.gap / 2:
            continue
        # The tighter bound holds only if no gain hides behind the pieces that it exempts.
        thorough = not only_free or tighter.gap <= allowed
        refinement = refine(step, among, enough, accuracy.roundoff, budget, thorough)
        if refinement.better:
            break
        if refinement.solved:
            bound = min(bound, tighter._replace(gap=tighter.gap + refinement.gain))
    return bound, refinement


def _suspects(step: ProxGradient, with_free: bool) -> Iterator[tuple[Indices, bool]]:
    """The pieces whose rounding may spoil the bound, and whether they are just the unpenalised
    ones. Those go first, since they are few and usually to blame."""
    free = unpenalised(step.g)
    if with_free and len(free):
        yield free, True
    if len(free) < step.g.count:
        yield np.arange(step.g.count), False


def _is_true_error(bound: Bound, estimate: float, step: ProxGradient) -> bool:
    """Whether the bound agrees with the estimate, so that x is at fault and not its dual point.
    Once x moves only in its last digits, the estimate is rounding too."""
    moving = step.violation > LAST_DIGITS**2 * float(step.curvature @ step.g.sums(step.x**2))
    return moving and bound.scale > 0 and bound.gap <= LOOSE * estimate
