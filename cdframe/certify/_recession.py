"""Proofs that an objective falls without end along a direction."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.certify._tolerances import (
    CERTIFICATE_TOL,
    NULL_SPACE_TOL,
    RAY_MARGIN,
)
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Mapped
from cdframe.objective._shape import norms, origin

# Slopes are taken this far out, in the atoms' own units: beyond any bound, and short of overflow.
_FAR_SECANT, _FURTHER_SECANT = 1e50, 1e100
_NEAR_SECANT = 1e4  # times the largest argument
_TRIAL_LENGTH = 4  # times the direction
_DRIFT_GROWTH = 1.5


class Drift:
    """Offers the direction in which a sequence runs away, each time it has grown by half."""

    def __init__(self) -> None:
        self._anchor: Floats | None = None

    def direction(self, x: Floats) -> Floats | None:
        anchor = self._anchor
        if anchor is not None and np.abs(x).max() <= _DRIFT_GROWTH * np.abs(anchor).max():
            return None
        self._anchor = x
        return None if anchor is None or len(anchor) != len(x) else x - anchor


def growth(terms: Terms, z: Floats, d: Floats, slack: Floats) -> float:
    """The terms' slope at infinity along d from z, where each piece of d may move by `slack`.

    It is the limit of the secants, which rise with their length. Where two far ones still differ,
    the terms grow faster than linearly. A near one counts too, since a formula may have cancelled
    all its digits that far out.
    """
    length = norms(terms, d)
    moving = np.flatnonzero(length > slack)
    entries, terms, length = terms.entries(moving), terms.take(moving), length[moving]
    z, d, secants = z[entries], d[entries], []
    near = _NEAR_SECANT * norms(terms, z - origin(terms)).max(initial=1.0)
    for reach in (_FAR_SECANT, _FURTHER_SECANT, near):
        t = reach / (np.abs(terms.scale) * length)
        far = z + terms.repeat(t) * d
        inside = terms.project(far)
        if not (norms(terms, far - inside) <= t * slack[moving]).all():
            return math.inf
        secants.append((terms.values(inside) - terms.values(z)) / t)
    size = np.abs(secants[0]) + terms.weight * np.abs(terms.scale) * length
    linear = np.abs(secants[1] - secants[0]) <= CERTIFICATE_TOL * size
    fading = secants[1] > secants[0] / 2  # a fall that slows down, as that of -log x, has no rate
    rates = np.maximum(np.where(fading, np.maximum(secants[1], 0), secants[1]), secants[2])
    return float(rates.sum()) if linear.all() and np.isfinite(size).all() else math.inf


def is_unbounded(
    problem: Composite, h: Sequence[Mapped], x: Floats, d: Floats, units: Floats | float = 1.0
) -> bool:
    """Whether the objective, with the terms h, falls at a fixed rate along d. The variables are
    comparable in these `units`."""
    top = float(np.abs(d).max())
    if not 0 < top < math.inf:
        return False
    g = problem.g
    # What is tiny beside the rest of d is the part of x that converges.
    scaled = np.abs(d / top / units)
    d = np.where(scaled > CERTIFICATE_TOL * scaled.max(), d / top, 0.0)
    # Along a ray the objective falls from the start. That is quick to refute, while formulas that
    # overflow far out are slow to evaluate there.
    ahead = x + _TRIAL_LENGTH * top * d
    if not h and problem.at(x).objective < problem.at(ahead).objective < math.inf:
        return False
    slope, size = problem.linear_value(d), float((np.abs(problem.q) * np.abs(d)).sum())
    rates = [growth(g, x, d, CERTIFICATE_TOL * norms(g, d))]
    if rates[0] == math.inf:
        return False
    Q = problem.Q
    if Q and (np.abs(Q.matvec(d)) > NULL_SPACE_TOL * np.sqrt(Q.squares(d * d))).any():
        return False
    mapped = [(loss.matrix, loss.atoms, loss.argument(x)) for loss in problem.losses]
    mapped += [(m.matrix, m.terms, m.terms.project(m.matrix.matvec(x))) for m in h]
    for matrix, terms, z in mapped:
        slack = CERTIFICATE_TOL * norms(terms, np.sqrt(matrix.row_squares(d * d)))
        rates.append(growth(terms, z, matrix.matvec(d), slack))
    return slope + sum(rates) < -RAY_MARGIN * (size + sum(map(abs, rates)))
