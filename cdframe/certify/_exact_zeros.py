"""The zeros that a penalty's kink selects, which methods with multipliers leave only near zero."""

from __future__ import annotations

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Mask
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient

_CANCELLING = 2  # times a row's value, from which its terms cancel and need not vanish with it


def _selected(terms: Terms, v: Floats, stepped: Floats) -> Mask:
    penalties = ~terms.per_piece(terms.atoms.having("indicator")) & np.ones(terms.count, np.bool_)
    marks: Mask = terms.repeat(penalties) & (stepped == 0) & (v != 0)
    return marks


def near_zeros(step: ProxGradient, h: Mapped, z: Floats, y: Floats, penalties: Floats) -> Mask:
    """Mark the entries of x that a proximal step of g, or of h at z = Ah x, would make zero."""
    x = step.point.x
    marks = np.zeros(len(x), np.bool_)
    marks[step.entries] = _selected(step.g, step.x, step.stepped)
    if "indicator" in h.terms.atoms.traits:
        return marks
    rows = _selected(h.terms, z, h.terms.prox(z + y / h.terms.repeat(penalties), 1 / penalties))
    if rows.any():
        rows &= h.matrix.row_squares(x * x) <= (_CANCELLING * z) ** 2
    if rows.any():
        marks |= (h.matrix.squares(rows.astype(np.float64)) > 0) & (x != 0)
    return marks
