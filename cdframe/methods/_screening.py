"""Gap Safe screening: pieces that provably keep their value in every solution."""

from __future__ import annotations

import math

import numpy as np

from cdframe._types import Floats, Indices, Mask
from cdframe.methods._composite import Composite, part
from cdframe.methods._dual_bound import Bound
from cdframe.methods._survey import Survey

_EPS = float(np.finfo(float).eps)


def largest_lipschitz(problem: Composite) -> list[float]:
    """For each loss; not finite if its atoms declare none."""
    return [
        float((f.atoms.lipschitz() if f.fixed_curvature is None else f.fixed_curvature).max())
        for f in problem.losses
    ]


def screened(
    survey: Survey, bound: Bound, lipschitz: list[float], x: Floats, pieces: Indices
) -> Mask:
    """Mark those of `pieces` that have their value in x in every solution.

    The dual is (1/L)-strongly concave in the loss's variable and 1-strongly concave in Q's, in
    the metric of Q's pseudo-inverse. So the optimal gradient of a piece lies within
    sqrt(2 gap (L |A_i|^2 + Q_ii)) of the dual point's.
    """
    problem, point = survey.problem, survey.point
    if not (bound.gap < math.inf and all(map(math.isfinite, lipschitz))):
        return np.zeros(len(pieces), np.bool_)
    g, entries = problem.g.take(pieces), problem.g.entries(pieces)
    reach = np.zeros(g.size) + part(problem.Q_diagonal, entries)
    for loss, constant in zip(problem.losses, lipschitz, strict=True):
        reach += constant * loss.matrix.squares()[entries]
    size = abs(point.smooth) + abs(point.penalty) + sum(abs(fit.value) for fit in point.fits)
    gap = bound.gap + 64 * _EPS * (size + abs(point.xQx))
    q = part(problem.q, entries)
    u = bound.scale * (q - survey.full_gradient[entries]) - q
    return g.pinned(x[entries], u, math.sqrt(2 * gap) * np.sqrt(g.sums(reach)))
