"""Join an l1 and a ridge penalty on the same entries, so that both fit in g."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cdframe.atoms._registry import find_atom
from cdframe.model.expressions._facts import slopes, square_factor
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, any_of, shrunk
from cdframe.model.expressions._piece import Piece, Unknown
from cdframe.model.expressions._term import Term

_Key = tuple[Unknown, bytes]


def fuse_ridges(terms: Sequence[Term], bounded: Callable[[Piece], Any]) -> list[Term]:
    """The terms, with an elastic net for each such pair on entries that have no bounds."""
    lassos: dict[_Key, tuple[int, Numbers]] = {}
    ridges: dict[_Key, tuple[int, Numbers]] = {}
    for k, term in enumerate(terms):
        piece = term.form.plain
        if not piece or term.widths is not None or bounded(piece):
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
        # The atom finds the ridge as 1 - ratio, which must not be mostly rounding.
        if np.isfinite(total).all() and ((l2 == 0) | (l2 >= 1e-6 * total)).all():
            atom = find_atom("elastic_net")(l1_ratio=shrunk(ratio))
            fused[first] = Term(atom, Form(size, (Piece(key[0], columns),)), shrunk(total))
            del fused[second]
    return list(fused.values())
