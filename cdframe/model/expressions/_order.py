"""Where the entries of the variables lie in the problem's one vector."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from cdframe.base._types import Indices
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._piece import Piece
from cdframe.model.expressions._term import Term
from cdframe.runtime._memory import VECTORS, require_room


class Order:
    """At first the variables in the order of their creation, each row by row."""

    def __init__(self, forms: Iterable[Form]) -> None:
        self.size = 0
        self.places: dict[str, Indices] = {}
        self.unknowns = sorted({piece.unknown for form in forms for piece in form.pieces})
        total = sum(unknown.size for unknown in self.unknowns)
        require_room(f"the variables have {total} entries", total, VECTORS)
        for unknown in self.unknowns:
            self.places[unknown.key] = np.arange(self.size, self.size + unknown.size)
            self.size += unknown.size

    def of(self, piece: Piece) -> Indices:
        return self.places[piece.unknown.key][piece.columns]

    def is_all(self, piece: Piece) -> bool:
        """Whether it has every entry, in order."""
        return np.array_equal(self.of(piece), np.arange(self.size))

    def gather(self, terms: Sequence[Term]) -> None:
        """Move entries so that each block of these plain, disjoint terms is one run, in order."""
        anchor, rank = np.arange(self.size), np.zeros(self.size, np.int64)
        for term in terms:
            if term.widths is not None:
                entries = self.of(term.form.pieces[0])
                anchor[entries] = np.repeat(entries[term.starts()], term.widths)
                rank[entries] = np.arange(len(entries))
        if rank.any():
            moved = np.empty(self.size, np.int64)
            moved[np.lexsort((rank, anchor))] = np.arange(self.size)
            self.places = {key: moved[entries] for key, entries in self.places.items()}
