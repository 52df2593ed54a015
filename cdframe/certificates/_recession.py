"""Proofs that an objective falls without end along a direction."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Mapped
from cdframe.objective._shape import norms

# A certificate may be off by this share of the terms that cancel in it.
CERTIFICATE_TOL = 1e-9
_FAR = 1e25
_PROJECTING = frozenset({"prox", "conjugate_domain"})


class Drift:
    """Offers the direction in which a sequence runs away, each time it has grown by half."""

    def __init__(self) -> None:
        self._anchor: Floats | None = None

    def direction(self, x: Floats) -> Floats | None:
        anchor = self._anchor
        if anchor is not None and np.abs(x).max() <= 1.5 * np.abs(anchor).max():
            return None
        self._anchor = x
        return None if anchor is None or len(anchor) != len(x) else x - anchor


def growth(terms: Terms, z: Floats, d: Floats, slack: Floats) -> float:
    """The terms' slope at infinity along d from z, where each piece of d may move by `slack`.

    That slope is the support function of the domain of the conjugate, which a far point's
    projection onto that domain attains.
    """
    if not all(t.elementwise or t.operations & _PROJECTING for t in terms.atoms.tables):
        return math.inf  # a block's gradient alone does not show the conjugate's domain
    unit = np.abs(terms.scale) * np.where(terms.weight > 0, terms.weight, 1.0)
    length = norms(terms, d)
    idle = length <= slack
    # In a block the projection subtracts numbers of the far point's size, so it is less far.
    far = (_FAR if terms.widest == 1 else 1e7) * unit / np.where(idle, np.inf, length)
    near, gaps = terms.fenchel_young(z, terms.repeat(far) * d, exact=True)
    size = norms(terms, near)
    steep = ~idle & (size > 1e3 * unit) & (size > far * slack)
    if steep.any() or np.isnan(gaps).any():
        return math.inf
    return float(terms.sums(near * d)[~idle & (size <= 1e3 * unit)].sum())


def is_unbounded(problem: Composite, h: Sequence[Mapped], x: Floats, d: Floats) -> bool:
    """Whether the objective, with the terms h, falls at a fixed rate along d."""
    top = float(np.abs(d).max())
    if not 0 < top < math.inf:
        return False
    g = problem.g
    # What is tiny beside the rest of d is the part of x that converges.
    d = np.where(np.abs(d) > CERTIFICATE_TOL * top, d / top, 0.0)
    slope, size = problem.linear_value(d), float((np.abs(problem.q) * np.abs(d)).sum())
    rates = [growth(g, x, d, CERTIFICATE_TOL * norms(g, d))]
    if rates[0] == math.inf:
        return False
    Q = problem.Q
    if Q and (np.abs(Q.matvec(d)) > CERTIFICATE_TOL / 1e3 * np.sqrt(Q.squares(d * d))).any():
        return False
    mapped = [(loss.matrix, loss.atoms, loss.argument(x)) for loss in problem.losses]
    mapped += [(m.matrix, m.terms, m.terms.project(m.matrix.matvec(x))) for m in h]
    for matrix, terms, z in mapped:
        slack = CERTIFICATE_TOL * norms(terms, np.sqrt(matrix.row_squares(d * d)))
        rates.append(growth(terms, z, matrix.matvec(d), slack))
    return slope + sum(rates) < -1e-7 * (size + sum(map(abs, rates)))
