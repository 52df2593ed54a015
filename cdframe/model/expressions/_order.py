"""Where the entries of the variables lie in the problem's one vector."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cdframe.base._types import Indices
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._piece import Piece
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

    def gather(self, blocks: Iterable[tuple[Indices, Indices]]) -> Indices:
        """Move entries so that each block is one run, and return the new place of every entry.

        Each item is the entries of some blocks in a row, and the widths of those blocks.
        """
        anchor, rank = np.arange(self.size), np.zeros(self.size, np.int64)
        for entries, widths in blocks:
            anchor[entries] = entries[widths.cumsum() - widths].repeat(widths)
            rank[entries] = np.arange(len(entries))
        moved = np.arange(self.size)
        if rank.any():
            moved[np.lexsort((rank, anchor))] = np.arange(self.size)
            self.places = {key: moved[entries] for key, entries in self.places.items()}
        return moved
