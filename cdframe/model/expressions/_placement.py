"""Decide which of f, g and h takes each term. g is the cheapest, but holds one atom per entry."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Indices, Mask
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._facts import has, interval, is_smooth_everywhere, slopes
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._fusion import fuse_ridges
from cdframe.model.expressions._numbers import shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece
from cdframe.model.expressions._term import Term


class Placement:
    """The terms of each sum. Those of g are plain, and share no entry."""

    def __init__(self, terms: Sequence[Term], constraints: Sequence[Bounds], order: Order):
        self.f: list[Term] = []
        self.g: list[Term] = []
        self.h: list[Term] = []
        self.linear: list[tuple[Floats, Form]] = []  # the products of each pair
        self.displaced = False  # whether a penalty on a plain variable found no room in g
        self._order = order
        self._free = np.ones(order.size, np.bool_)
        self._lower, self._upper = np.full(order.size, -np.inf), np.full(order.size, np.inf)
        self._rows: list[Term] = []

        sets, kinked, smooth = [], [], []
        bounded = {piece.unknown for c in constraints if (piece := c.form.plain)}
        for term in fuse_ridges(terms, bounded):
            if not (term.atom.proximable and _fits_g(term)):
                self._outside(term)
            elif has(term.atom, "indicator"):
                sets.append(term)
            elif _fits_f(term):
                smooth.append(term)
            else:
                kinked.append(term)
        for term in sets:
            self._split(term)
        for constraint in constraints:
            self._bound(constraint)
        for term in kinked:
            self._penalise(term)
        has_matrix = bool(self.f)
        for term in smooth:
            # A distance to data is the loss, which a path must not scale.
            is_loss = np.any(term.form.offset) and not has_matrix
            if not is_loss and self._room(term).all():
                self._claim(term)
            else:
                self.f.append(term)
        self.h += self._rows
        self._claim_bounds()

    def _entries(self, term: Term) -> Indices:
        return self._order.of(term.form.pieces[0])

    def _room(self, term: Term) -> Mask:
        """Mark the blocks whose entries have neither an atom nor a bound yet."""
        at = self._entries(term)
        return term.whole_blocks(
            self._free[at] & np.isinf(self._lower[at]) & np.isinf(self._upper[at])
        )

    def _claim(self, term: Term) -> None:
        self._free[self._entries(term)] = False
        self.g.append(term)

    def _outside(self, term: Term) -> None:
        (self.f if _fits_f(term) or not term.atom.proximable else self.h).append(term)

    def _split(self, term: Term) -> None:
        room = self._room(term)
        if room.any():
            self._claim(term.take(room))
        if not room.all():
            self._outside(term.take(~room))
            self.displaced |= not has(term.atom, "indicator")

    def _bound(self, constraint: Bounds) -> None:
        """Tighten the bounds of the entries, or else add rows to h."""
        if piece := constraint.form.plain:
            at = self._order.of(piece)
            lower, upper = constraint.on_entries()
            lower, upper = np.maximum(self._lower[at], lower), np.minimum(self._upper[at], upper)
            # Bounds that contradict each other stay apart, for the solver to report.
            fits = self._free[at] & (lower <= upper)
            self._lower[at[fits]], self._upper[at[fits]] = lower[fits], upper[fits]
            if fits.all():
                return
            constraint = constraint.rows(np.flatnonzero(~fits))
        self._rows.append(_indicator(constraint))

    def _penalise(self, term: Term) -> None:
        """Place a penalty, together with the bounds of its entries where one atom can say both."""
        if term.widths is not None or self._room(term).all():
            return self._split(term)
        at, scale = self._entries(term), term.form.pieces[0].scale
        ends = [scale * bound[at] + term.form.offset for bound in (self._lower, self._upper)]
        low, high = np.minimum(ends[0], ends[1]), np.maximum(ends[0], ends[1])
        rest = np.ones(len(at), np.bool_)
        if not has(term.atom, "finite") and "prox" in term.atom._definition.operations:
            first, last = interval(term.atom, len(at))
            implied = self._free[at] & (low <= first) & (last <= high)
            if implied.any():
                self._claim(term.take(implied))
            rest = ~implied
        # To one side of its kink, a homogeneous penalty is linear.
        left, right = slopes(term.atom) or (np.inf, np.inf)
        for sign, slope, near, far in ((1.0, right, low, high), (-1.0, left, -high, -low)):
            if not np.isfinite(slope):
                continue
            ray = rest & self._free[at] & (near == 0) & (far == np.inf) & (slope >= 0)
            if ray.any():
                part = term.take(ray)
                form = part.form.scaled(sign)
                self._claim(Term(find_atom("nonneg_abs"), form, slope * part.weight))
            line = rest & ~ray & (near >= 0)
            if line.any():
                part = term.take(line)
                self.linear.append((np.full(part.form.size, sign * slope * part.weight), part.form))
                self.displaced = True
            rest &= ~(ray | line)
        if rest.any():
            self._split(term.take(rest))

    def _claim_bounds(self) -> None:
        bounded = self._free & (np.isfinite(self._lower) | np.isfinite(self._upper))
        for unknown in self._order.unknowns if bounded.any() else ():
            at = self._order.places[unknown.key]
            if len(columns := np.flatnonzero(bounded[at])):
                form = Form(len(columns), (Piece(unknown, columns),))
                lower, upper = (shrunk(b[at[columns]]) for b in (self._lower, self._upper))
                self.g.append(_indicator(Bounds(form, lower, upper)))


def _fits_f(term: Term) -> bool:
    return is_smooth_everywhere(term.atom, term.form.size)


def _fits_g(term: Term) -> bool:
    """Whether the term is plain, with one scale in each block."""
    piece = term.form.plain
    if piece is None or term.widths is None or isinstance(piece.scale, float):
        return piece is not None
    return bool((np.repeat(piece.scale[term.starts()], term.widths) == piece.scale).all())


def _indicator(constraint: Bounds) -> Term:
    """The term for a constraint. Its rows keep their sign, so that the matrix can be shared."""
    form, lower, upper = constraint.form, constraint.lower, constraint.upper
    if np.all(lower == upper):
        return Term(find_atom("eq_const"), form._replace(offset=-lower))
    if np.all(np.isfinite(lower) & (upper == np.inf)):
        return Term(find_atom("ineq_const"), form._replace(offset=-lower))
    if np.all(np.isfinite(upper) & (lower == -np.inf)):
        return Term(_at_most_zero(find_atom("box")), form._replace(offset=-upper))
    return Term(find_atom("box")(lower=lower, upper=upper), form)


@lru_cache(1)
def _at_most_zero(box: Atom) -> Atom:
    return box(upper=0.0)
