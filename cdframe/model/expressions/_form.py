"""An affine map from variables to a flat vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Indices
from cdframe.model._loan import Loan
from cdframe.model.expressions._matrix import assembled
from cdframe.model.expressions._numbers import Numbers, all_of, any_of, finite, in_a_row, pick
from cdframe.model.expressions._piece import Piece, Unknown, distinct, kron, require_entries
from cdframe.runtime._forks import cached_property

# More pieces of one variable are merged, since every later operation visits each.
_MOST_PIECES = 8


@dataclass(eq=False)
class Form:
    """The sum of the pieces and the offset."""

    size: int
    pieces: tuple[Piece, ...]
    offset: Numbers = 0.0

    @property
    def selection(self) -> Piece | None:
        """The only piece, if it is entries of a variable with non-zero scales."""
        alone = len(self.pieces) == 1 and self.pieces[0].matrix is None
        return self.pieces[0] if alone and all_of(self.pieces[0].scale) else None

    @cached_property
    def plain(self) -> Piece | None:
        """The `selection`, if it has no entry twice."""
        return piece if (piece := self.selection) and distinct(piece.columns) else None

    @cached_property
    def _by_rows(self) -> list[Piece]:
        """These are kept, so that a loop over the rows converts each matrix once."""
        return [piece.by_rows() for piece in self.pieces]

    def shifted(self, offset: Numbers) -> Form:
        return Form(self.size, self.pieces, self.offset + offset)

    def scaled(self, factor: Numbers) -> Form:
        pieces = tuple(piece.scaled(factor) for piece in self.pieces)
        return Form(self.size, pieces, finite(self.offset * factor))

    def rows(self, chosen: Indices) -> Form:
        pieces = tuple(piece.rows(chosen) for piece in self._by_rows)
        return Form(len(chosen), pieces, pick(self.offset, chosen))

    def after(self, left: Any, loan: Loan | None = None) -> Form:
        """left @ self. The loan is that of `left`, if it is the caller's own."""
        offset = left @ np.full(self.size, self.offset) if any_of(self.offset) else 0.0
        pieces = tuple(piece.after(left, loan) for piece in self.pieces)
        return Form(left.shape[0], pieces, finite(offset))

    def times_left(self, A: Any, loan: Loan | None = None) -> Form:
        """A @ self, where this has the entries of a matrix, row by row."""
        columns = self.size // A.shape[1]
        if columns == 1:
            return self.after(A, loan)
        if (piece := self.plain) and isinstance(piece.scale, float) and not any_of(self.offset):
            return Form(A.shape[0] * columns, (piece._replace(matrix=A, loan=loan),))
        return self.after(kron(A, sp.eye_array(columns)))

    def times_right(self, B: Any, loan: Loan | None = None) -> Form:
        rows = self.size // B.shape[0]
        return self.after(kron(sp.eye_array(rows), B.T)) if rows > 1 else self.after(B.T, loan)

    def sums(self, groups: Indices, count: int) -> Form:
        """Each entry goes into the sum of its group."""
        if count == 1 and not any(sp.issparse(p.matrix) and p.outputs == 1 for p in self.pieces):
            return self.after(np.ones((1, self.size)))
        places = np.arange(self.size + 1)
        return self.after(sp.csc_array((np.ones(self.size), groups, places), (count, self.size)))


def whole(unknown: Unknown) -> Form:
    return Form(unknown.size, (Piece(unknown, np.arange(unknown.size)),))


def new_form(size: int) -> Form:
    """That of a new variable."""
    return whole(Unknown.new(size))


def joined(forms: Sequence[Form]) -> Form:
    """One below the other."""
    found: dict[Unknown, list[tuple[int, Piece]]] = {}
    size = 0
    for form in forms:
        for piece in form.pieces:
            found.setdefault(piece.unknown, []).append((size, piece))
        size += form.size
    pieces = []
    for unknown, placed in found.items():
        own = [piece for _, piece in placed if piece.matrix is None]
        if len(own) == len(placed) == len(dict(placed)) == len(forms):  # it stays a selection
            scale = in_a_row((piece.scale, len(piece.columns)) for piece in own)
            pieces.append(Piece(unknown, np.concatenate([p.columns for p in own]), None, scale))
        else:
            pieces.append(_merged(placed, size))
    return Form(size, tuple(pieces), in_a_row((form.offset, form.size) for form in forms))


def combine(addends: list[tuple[float, Form]]) -> Form:
    """A linear combination of forms of one size."""
    size = addends[0][1].size
    offset: Numbers = 0.0
    found: dict[Unknown, dict[tuple[object, ...], Piece]] = {}
    for factor, form in addends:
        offset = offset + factor * form.offset
        for piece in form.pieces:
            own = found.setdefault(piece.unknown, {})
            key = id(piece.matrix), id(piece.columns), piece.loan and piece.loan.fingerprint
            scale = factor * piece.scale + (own[key].scale if key in own else 0.0)
            own[key] = Piece(piece.unknown, piece.columns, piece.matrix, finite(scale), piece.loan)
    pieces: list[Piece] = []
    for own in found.values():
        many = list(own.values())
        pieces += [_merged([(0, p) for p in many], size)] if len(many) > _MOST_PIECES else many
    return Form(size, tuple(pieces), finite(offset))


def _merged(placed: list[tuple[int, Piece]], size: int) -> Piece:
    """The sum of one variable's pieces, each from the given row on."""
    pieces = [piece for _, piece in placed]
    require_entries(sum(piece.stored for piece in pieces))
    named = {id(piece.columns): piece.columns for piece in pieces}  # many pieces share one array
    columns = np.unique(np.concatenate(list(named.values())))
    matrix = assembled(placed, (size, len(columns)), lambda p: columns.searchsorted(p.columns))
    return Piece(pieces[0].unknown, columns, matrix)
