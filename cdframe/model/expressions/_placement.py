"""Decide which of f, g and h takes each term. g is the cheapest, but holds one atom per entry."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Indices
from cdframe.model._multipliers import Rows
from cdframe.model.expressions import _facts as facts
from cdframe.model.expressions._box import Box
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._fusion import fused
from cdframe.model.expressions._numbers import Numbers, all_of, any_of, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._term import Term


class Claim(NamedTuple):
    """A term of g, whose form is scale * x[at] and its offset."""

    term: Term
    at: Indices
    scale: Numbers = 1.0


class Placement:
    """The terms of each sum. If g has any, it has one for every entry."""

    def __init__(self, terms: Sequence[Term], constraints: Sequence[Bounds], order: Order):
        self.f: list[Term] = []
        self.g: list[Claim] = []
        self.h: list[Term] = []
        self.quadratics: list[QuadraticForm] = []
        self.linear: list[tuple[Floats, Form]] = []  # the products of each pair
        self.displaced = False  # whether a penalty on a plain variable found no room in g
        self._order = order
        self._free = np.ones(order.size, np.bool_)  # the entries without an atom
        self._open = self._free.copy()  # and without a bound
        self._slopes = np.zeros(order.size)  # of the penalties that have taken a bound in

        penalties = []
        for term in terms:
            if not (term.atom.proximable and _fits_g(term)):
                self._outside(term)
            elif facts.has(term.atom, "indicator"):
                self._split(term)
            else:
                penalties.append(term)
        # Only the bounds of a plain form may take a penalty's place.
        self._box = Box(constraints, order, self._free, repeats=not penalties)
        self._open &= ~self._box.bounded()
        smooth = []
        for term in fused(penalties, order, self._open):
            if _fits_f(term):
                smooth.append(term)
            else:
                self._place_kinked(term)
        has_matrix = bool(self.f)
        for term in smooth:
            self._place_smooth(term, has_matrix)
        self.h += map(_indicator, self._box.rest)
        self._claim_the_rest()

    def dual_rows(self, moved: Indices) -> list[Rows]:
        """Where the constraints find their multipliers, once the entries have `moved`."""
        rows: list[Rows] = []
        first = 0
        for term in self.h:
            if term.dual is not None:
                rows.append((slice(first, first + term.form.size), 0.0, *term.dual))
            first += term.form.size
        in_g = [(at, term.dual.unscaled(scale)) for term, at, scale in self.g if term.dual]
        for at, dual in (*in_g, *self._box.duals()):
            rows.append((first + moved[at], shrunk(self._slopes[at]), *dual))
        return rows

    def _entries(self, term: Term) -> Indices:
        return self._order.of(term.form.pieces[0])

    def _claim(self, term: Term) -> None:
        at = self._entries(term)
        self._free[at] = self._open[at] = False
        self.g.append(Claim(term, at, term.form.pieces[0].scale))

    def _outside(self, term: Term) -> None:
        (self.f if _fits_f(term) or not term.atom.proximable else self.h).append(term)

    def _split(self, term: Term) -> None:
        """Give g the blocks whose entries have neither an atom nor a bound yet."""
        room = term.whole_blocks(self._open[self._entries(term)])
        if room.any():
            self._claim(term.take(room))
        if not room.all():
            self._outside(term.take(~room))
            self.displaced |= not facts.has(term.atom, "indicator")

    def _place_smooth(self, term: Term, has_matrix: bool) -> None:
        shifted = any_of(term.form.offset)
        is_loss = shifted and not has_matrix  # a distance to data, which a path must not scale
        if not is_loss and self._open[self._entries(term)].all():
            self._claim(term)
        elif has_matrix and not shifted and (factor := facts.square_factor(term.atom)):
            # Rows of its own in f would make a copy of the matrix that is there.
            diagonal = sp.diags_array(factor * term.entry_weights(), format="csr")
            self.quadratics.append(QuadraticForm(diagonal, term.form))
        else:
            self.f.append(term)

    def _place_kinked(self, term: Term) -> None:
        """Place a penalty, together with the bounds of its entries where one atom can say both."""
        at, scale = self._entries(term), term.form.pieces[0].scale
        if term.widths is not None or self._open[at].all():
            return self._split(term)
        ends = [scale * end[at] + term.form.offset for end in (self._box.lower, self._box.upper)]
        low, high = np.minimum(*ends), np.maximum(*ends)
        rest = np.ones(len(at), np.bool_)
        if not facts.has(term.atom, "finite") and "prox" in term.atom._definition.operations:
            first, last = facts.interval(term.atom, len(at))
            implied = self._free[at] & (low <= first) & (last <= high)
            if implied.any():
                self._claim(term.take(implied))
                self._box.drop(at[implied])
            rest = ~implied
        # To one side of its kink, a homogeneous penalty is linear.
        left, right = facts.slopes(term.atom) or (np.inf, np.inf)
        for sign, slope, near, far in ((1.0, right, low, high), (-1.0, left, -high, -low)):
            if not (np.isfinite(slope) and (beside := rest & (near >= 0)).any()):
                continue
            ray = beside & self._free[at] & (near == 0) & (far == np.inf) & (slope >= 0)
            if ray.any():
                part = term.take(ray)
                form = part.form.scaled(sign)
                self._claim(Term(find_atom("nonneg_abs"), form, slope * part.weight))
                self._slopes[at[ray]] = slope * part.weight * form.pieces[0].scale
            if (line := beside & ~ray).any():
                part = term.take(line)
                self.linear.append((np.full(part.form.size, sign * slope * part.weight), part.form))
                self.displaced = True
            rest &= ~beside
        if rest.any():
            self._split(term.take(rest))

    def _claim_the_rest(self) -> None:
        """Give the other entries their bounds, or else a term that costs nothing.

        One atom for all of g is fastest, so that term has the atom of the first one if it can.
        """
        spare = "zero"
        if len(at := (self._free & ~self._open).nonzero()[0]):
            lower, upper = shrunk(self._box.lower[at]), shrunk(self._box.upper[at])
            term = _indicator(Bounds(Form(len(at), ()), lower, upper))
            if term.atom.params and not self.g:  # they are a box's ends, which may be infinite
                spare = "box"
            self.g.append(Claim(term, at))
        if self.g and len(at := self._open.nonzero()[0]):
            atom = self.g[0].term.atom
            if not (facts.has(atom, "finite") and atom.elementwise and facts.is_uniform(atom)):
                atom = find_atom(spare)
            self.g.append(Claim(Term(atom, Form(len(at), ()), 0.0), at))


def _fits_f(term: Term) -> bool:
    return facts.is_smooth_everywhere(term.atom, term.form.size)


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
