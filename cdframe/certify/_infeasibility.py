"""Proofs that no x in the domain of g has Ah x in the domain of h."""

from __future__ import annotations

import math

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.certify._tolerances import (
    ATOM_ROUNDOFF,
    CERTIFICATE_MARGIN,
    CERTIFICATE_TOL,
    FARKAS_CUTS,
    SUM_ROUNDOFF,
)
from cdframe.objective._parts import Mapped
from cdframe.objective._shape import norms, origin

# An entry is pushed so far, and has no bound if it stays about there.
_ENTRY_PUSH, _ENDLESS = 1e200, 1e190
# A block's projection would cancel from there. It is pushed a few times, by so many times its size.
_PROJECTIONS, _BLOCK_PUSH = 6, 1e4


def support(terms: Terms, inside: Floats, d: Floats, slack: Floats) -> Floats | None:
    """A point of the domain that is furthest along d, where each piece of d may move by `slack`.

    None if the domain has no end that way.
    """
    length = norms(terms, d)
    unit = d / terms.repeat(np.where(length > 0, length, np.inf))
    if terms.widest == 1:
        p = terms.project(inside + _ENTRY_PUSH * unit)
        endless = np.abs(p) > _ENDLESS
        return None if (endless & (length > slack)).any() else np.where(endless, inside, p)
    size = norms(terms, inside) + norms(terms, origin(terms))
    reach, p = _BLOCK_PUSH * np.where(size > 0, size, 1.0), inside
    for _ in range(_PROJECTIONS):
        last, p = p, terms.project(p + terms.repeat(reach) * unit)
    endless = norms(terms, p - last) * length > reach * (slack + ATOM_ROUNDOFF * length)
    return None if endless.any() else p


def farkas_certificate(
    g: Terms, h: Mapped, x: Floats, scaled: Floats, scale: Floats
) -> Floats | None:
    """w = scaled * scale, less its tiny entries and with a largest one of 1, if it is one.

    It is if <w, z> - <Ah'w, x> < 0 for all z in the domain of h and x in that of g.
    """
    top = float(np.abs(scaled).max())
    if not 0 < top < math.inf:
        return None
    inside = h.terms.project(h.matrix.matvec(x))
    size = h.terms.repeat(norms(h.terms, scaled))
    for tiny in FARKAS_CUTS:
        w = np.where(size > tiny * top, scaled / top, 0.0) * scale
        z = support(h.terms, inside, w, CERTIFICATE_TOL * norms(h.terms, w))
        if z is None:
            continue
        pull, summands = h.matrix.rmatvec(w), np.sqrt(h.matrix.squares(w * w))
        v = support(g, x, -pull, CERTIFICATE_TOL * norms(g, summands))
        if v is None:
            continue
        # What is left of the pull counts in full at a bound, and so needs no allowance there.
        doubt = CERTIFICATE_MARGIN * np.where(v == x, summands, np.abs(pull))
        margin = CERTIFICATE_MARGIN * float(norms(h.terms, w) @ norms(h.terms, z))
        margin += float(norms(g, doubt + SUM_ROUNDOFF * len(w) * summands) @ norms(g, v))
        if float(w @ z - pull @ v) < -margin:
            return w / float(np.abs(w).max())
    return None
