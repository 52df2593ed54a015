"""An l1 penalty with a ridge or with norms of groups, which fit in g once they are one atom.

The solver would fold the pair too, but a path multiplies only what is in g.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Mask
from cdframe.model.expressions._facts import is_norm, slopes, square_factor
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import any_of, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._term import Term

# An atom finds the second part as 1 - ratio, which must not be mostly rounding.
_LEAST_SHARE = 1e-6


def fused(terms: Sequence[Term], order: Order, room: Mask) -> list[Term]:
    """These plain terms, with one atom for each such pair on entries that have room in g."""
    bare = {k: order.of(t.form.pieces[0]) for k, t in enumerate(terms) if not any_of(t.form.offset)}
    if len(bare) < 2:
        return list(terms)
    owner, l1 = np.full(order.size, -1), np.zeros(order.size)  # each entry's first l1 penalty
    for k, at in reversed(bare.items()):
        atom, form, weight, widths, _ = terms[k]
        if widths is None and (sides := slopes(atom)) and sides[0] == sides[1] < math.inf:
            owner[at], l1[at] = k, sides[0] * weight * np.abs(form.pieces[0].scale)
    result, left, lassos = list(terms), np.ones(order.size, np.bool_), set()
    for k, at in bare.items():
        lasso = owner[at[0]]
        within = lasso not in (-1, k) and ((owner[at] == lasso) & room[at] & left[at]).all()
        if within and (both := _with_l1(terms[k], l1[at], np.array_equal(at, bare[lasso]))):
            result[k], left[at] = both, False
            lassos.add(lasso)
    for k in sorted(lassos, reverse=True):
        result[k : k + 1] = [terms[k].take(left[bare[k]])] if left[bare[k]].any() else []
    return result


def _with_l1(term: Term, l1: Floats, is_all: bool) -> Term | None:
    """The term plus an l1 penalty with these weights, which may be all of that penalty."""
    piece, first = term.form.pieces[0], l1[term.starts()]
    if term.widths is None and is_all and (factor := square_factor(term.atom)):
        name, second = "elastic_net", 2 * factor * term.weight * piece.scale * piece.scale
    elif is_norm(term.atom) and isinstance(piece.scale, float) and first.all():
        name, second = "sparse_group", term.atom.value(piece.scale) * term.weight
    else:
        return None
    total = first + second
    exact = np.isfinite(total) & ((second == 0) | (second >= _LEAST_SHARE * total))
    if not (exact.all() and (l1 == first.repeat(term.sizes())).all()):
        return None
    ratio = np.divide(first, total, out=np.ones(len(total)), where=total > 0)
    atom = find_atom(name)(l1_ratio=shrunk(ratio.repeat(term.sizes())))
    return Term(atom, Form(len(l1), (piece._replace(scale=1.0),)), shrunk(total), term.widths)
