"""Penalties that fit in g once they are written as one atom."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.atoms._registry import find_atom
from cdframe.base._types import Mask
from cdframe.model.expressions._facts import is_norm, slopes, square_factor
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, any_of, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece, Unknown
from cdframe.model.expressions._term import Term

# An atom finds the second part as 1 - ratio, which must not be mostly rounding.
_LEAST_SHARE = 1e-6
_Key = tuple[Unknown, bytes]


def fuse_ridges(terms: Sequence[Term], order: Order, bounded: Mask) -> list[Term]:
    """The terms, with an elastic net for each such pair on entries that have no bounds."""
    lassos: dict[_Key, tuple[int, Numbers]] = {}
    ridges: dict[_Key, tuple[int, Numbers]] = {}
    for k, term in enumerate(terms):
        piece = term.form.plain
        if not piece or term.widths is not None or bounded[order.of(piece)].any():
            continue
        if any_of(term.form.offset):
            continue
        key = piece.unknown, piece.columns.tobytes()
        if factor := square_factor(term.atom):
            ridges.setdefault(key, (k, 2 * factor * term.weight * piece.scale * piece.scale))
        elif (sides := slopes(term.atom)) and sides[0] == sides[1] < math.inf:
            lassos.setdefault(key, (k, sides[0] * term.weight * np.abs(piece.scale)))
    fused = dict(enumerate(terms))
    for key in (key for key in lassos if key in ridges):
        (first, l1), (second, l2) = lassos[key], ridges[key]
        size, columns = terms[first].form.size, terms[first].form.pieces[0].columns
        total = np.full(size, l1 + l2)
        ratio = np.divide(l1, total, out=np.ones(size), where=total > 0)
        if np.isfinite(total).all() and ((l2 == 0) | (l2 >= _LEAST_SHARE * total)).all():
            atom = find_atom("elastic_net")(l1_ratio=shrunk(ratio))
            fused[first] = Term(atom, Form(size, (Piece(key[0], columns),)), shrunk(total))
            del fused[second]
    return list(fused.values())


def fuse_groups(terms: list[Term], order: Order, bounded: Mask) -> list[Term]:
    """The terms, with a sparse group for the Euclidean norms within one l1 penalty."""
    bare = [k for k, t in enumerate(terms) if t.form.plain and not any_of(t.form.offset)]
    norms = [k for k in bare if terms[k].widths is not None and is_norm(terms[k].atom)]
    lassos = [k for k in bare if norms and (s := slopes(terms[k].atom)) and s[0] == s[1] < math.inf]
    if len(lassos) != 1 or (lasso := terms[lassos[0]]).widths is not None:
        return terms
    fused, l1, own = list(terms), np.zeros(order.size), lasso.form.pieces[0]
    l1[order.of(own)] = lasso.atom.value(1.0) * lasso.weight * np.abs(own.scale)
    for k in norms:
        term, piece = terms[k], terms[k].form.pieces[0]
        at, starts = order.of(piece), term.starts()
        if not isinstance(piece.scale, float) or bounded[at].any():
            continue
        first, second = l1[at[starts]], term.atom.value(piece.scale) * term.weight
        even = (l1[at] == first.repeat(term.sizes())).all()
        if even and first.all() and np.all(second >= _LEAST_SHARE * first):
            ratios = shrunk((first / (first + second)).repeat(term.sizes()))
            form = Form(term.form.size, (piece._replace(scale=1.0),))
            atom = find_atom("sparse_group")(l1_ratio=ratios)
            fused[k], l1[at] = Term(atom, form, shrunk(first + second), term.widths), 0
    left = (l1[order.of(own)] > 0) | (lasso.weight == 0)
    fused[lassos[0] : lassos[0] + 1] = [lasso.take(left)] if left.any() else []
    return fused
