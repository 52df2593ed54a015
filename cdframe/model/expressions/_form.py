"""An affine map from variables to a flat vector."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Indices
from cdframe.model.expressions._numbers import Numbers, all_of, finite, pick
from cdframe.model.expressions._piece import MATRIX, Piece, Unknown, distinct
from cdframe.runtime._memory import require_room_for_sparse

# More pieces of one variable are merged, since every later operation visits each.
_MOST_PIECES = 8


class Form(NamedTuple):
    """The sum of the pieces and the offset."""

    size: int
    pieces: tuple[Piece, ...]
    offset: Numbers = 0.0

    @property
    def plain(self) -> Piece | None:
        """The only piece, if it is different entries of a variable with non-zero scales."""
        piece = self.pieces[0]
        if len(self.pieces) > 1 or piece.matrix is not None:
            return None
        return piece if all_of(piece.scale) and distinct(piece.columns) else None

    def scaled(self, factor: Numbers) -> Form:
        pieces = tuple(piece.scaled(factor) for piece in self.pieces)
        return Form(self.size, pieces, finite(self.offset * factor))

    def rows(self, chosen: Indices) -> Form:
        pieces = tuple(piece.rows(chosen) for piece in self.pieces)
        return Form(len(chosen), pieces, pick(self.offset, chosen))

    def after(self, left: Any) -> Form:
        """left @ self."""
        offset = left @ np.full(self.size, self.offset) if np.any(self.offset) else 0.0
        return Form(
            left.shape[0], tuple(piece.after(left) for piece in self.pieces), finite(offset)
        )


def combine(addends: list[tuple[float, Form]]) -> Form:
    """A linear combination of forms of one size."""
    size = addends[0][1].size
    offset: Numbers = 0.0
    found: dict[Unknown, dict[tuple[int, int], Piece]] = {}
    for factor, form in addends:
        offset = offset + factor * form.offset
        for piece in form.pieces:
            own, key = found.setdefault(piece.unknown, {}), (id(piece.matrix), id(piece.columns))
            scale = factor * piece.scale + (own[key].scale if key in own else 0.0)
            own[key] = Piece(piece.unknown, piece.columns, piece.matrix, finite(scale))
    pieces: list[Piece] = []
    for own in found.values():
        many = list(own.values())
        pieces += [_merged(many, size)] if len(many) > _MOST_PIECES else many
    return Form(size, tuple(pieces), finite(offset))


def _merged(pieces: list[Piece], size: int) -> Piece:
    require_room_for_sparse(MATRIX, sum(piece.stored for piece in pieces))
    values, rows, entries = map(np.concatenate, zip(*(p.triplets() for p in pieces), strict=True))
    named = {id(piece.columns): piece.columns for piece in pieces}  # many pieces share one array
    columns = np.unique(np.concatenate(list(named.values())))
    shape = size, len(columns)
    matrix = sp.csr_array((values, (rows, np.searchsorted(columns, entries))), shape=shape)
    dense = mostly_dense(pieces, size * len(columns))
    return Piece(pieces[0].unknown, columns, matrix.toarray() if dense else matrix)


def mostly_dense(pieces: list[Piece], area: int) -> bool:
    """Whether a matrix of these pieces is mostly dense data, and at least half full."""
    dense = sum(piece.stored for piece in pieces if piece.dense)
    sparse = sum(piece.stored for piece in pieces if sp.issparse(piece.matrix))
    return dense > sparse and 2 * sum(piece.stored for piece in pieces) >= area
