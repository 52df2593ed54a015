"""Decide which of f, g and h takes each term. g is the cheapest, but holds one atom per entry."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Indices, Mask
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._facts import (
    has,
    interval,
    is_smooth_everywhere,
    slopes,
    square_factor,
)
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._fusion import fuse_groups, fuse_ridges
from cdframe.model.expressions._numbers import all_of, any_of, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._term import Term


class Placement:
    """The terms of each sum. Those of g are plain, and share no entry."""

    def __init__(self, terms: Sequence[Term], constraints: Sequence[Bounds], order: Order):
        self.f: list[Term] = []
        self.g: list[Term] = []
        self.h: list[Term] = []
        self.quadratics: list[QuadraticForm] = []
        self.linear: list[tuple[Floats, Form]] = []  # the products of each pair
        self.displaced = False  # whether a penalty on a plain variable found no room in g
        self._order = order
        self._free = np.ones(order.size, np.bool_)
        self.lower, self.upper = np.full(order.size, -np.inf), np.full(order.size, np.inf)
        self._rows: list[Term] = []
        self.in_box: list[Bounds] = []  # those with a dual
        self.slopes = np.zeros(order.size)  # of the penalties that have taken a bound in

        sets, kinked, smooth = [], [], []
        bounded = np.zeros(order.size, np.bool_)
        for piece in filter(None, (constraint.form.plain for constraint in constraints)):
            bounded[order.of(piece)] = True
        for term in fuse_groups(fuse_ridges(terms, order, bounded), order, bounded):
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
            elif (
                has_matrix and (factor := square_factor(term.atom)) and not any_of(term.form.offset)
            ):
                # Rows of its own would make a copy of that matrix.
                diagonal = sp.diags_array(factor * term.entry_weights(), format="csr")
                self.quadratics.append(QuadraticForm(diagonal, term.form))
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
            self._free[at] & np.isinf(self.lower[at]) & np.isinf(self.upper[at])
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
            lower, upper = np.maximum(self.lower[at], lower), np.minimum(self.upper[at], upper)
            # Bounds that contradict each other stay apart, for the solver to report.
            fits = self._free[at] & (lower <= upper)
            self.lower[at[fits]], self.upper[at[fits]] = lower[fits], upper[fits]
            if constraint.dual is not None and fits.any():
                self.in_box.append(constraint if fits.all() else constraint.rows(fits.nonzero()[0]))
            if fits.all():
                return
            constraint = constraint.rows(np.flatnonzero(~fits))
        self._rows.append(_indicator(constraint))

    def _penalise(self, term: Term) -> None:
        """Place a penalty, together with the bounds of its entries where one atom can say both."""
        if term.widths is not None or self._room(term).all():
            return self._split(term)
        at, scale = self._entries(term), term.form.pieces[0].scale
        ends = [scale * bound[at] + term.form.offset for bound in (self.lower, self.upper)]
        low, high = np.minimum(ends[0], ends[1]), np.maximum(ends[0], ends[1])
        rest = np.ones(len(at), np.bool_)
        if not has(term.atom, "finite") and "prox" in term.atom._definition.operations:
            first, last = interval(term.atom, len(at))
            implied = self._free[at] & (low <= first) & (last <= high)
            if implied.any():
                self._claim(term.take(implied))
                self.lower[at[implied]], self.upper[at[implied]] = -np.inf, np.inf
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
                self.slopes[at[ray]] = slope * part.weight * form.pieces[0].scale
            line = rest & ~ray & (near >= 0)
            if line.any():
                part = term.take(line)
                self.linear.append((np.full(part.form.size, sign * slope * part.weight), part.form))
                self.displaced = True
            rest &= ~(ray | line)
        if rest.any():
            self._split(term.take(rest))

    def _claim_bounds(self) -> None:
        bounded = self._free & (np.isfinite(self.lower) | np.isfinite(self.upper))
        for unknown in self._order.unknowns if bounded.any() else ():
            at = self._order.places[unknown.key]
            if len(columns := np.flatnonzero(bounded[at])):
                form = Form(len(columns), (Piece(unknown, columns),))
                lower, upper = (shrunk(b[at[columns]]) for b in (self.lower, self.upper))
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
    form, lower, upper, dual = constraint
    if all_of(lower == upper):
        atom, offset = find_atom("eq_const"), -lower
    elif all_of((lower > -np.inf) & (upper == np.inf)):
        atom, offset = find_atom("ineq_const"), -lower
    elif all_of((upper < np.inf) & (lower == -np.inf)):
        atom, offset = _at_most_zero(find_atom("box")), -upper
    else:
        atom, offset = find_atom("box")(lower=lower, upper=upper), 0.0
    return Term(atom, Form(form.size, form.pieces, offset), dual=dual)


@lru_cache(1)
def _at_most_zero(box: Atom) -> Atom:
    return box(upper=0.0)
