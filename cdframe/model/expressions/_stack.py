"""Stack affine forms into the matrix of f or h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.model.expressions._form import Form, mostly_dense
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece
from cdframe.runtime._memory import require_room_for_copy, require_room_for_sparse


def stack(forms: Sequence[Form], order: Order) -> Any:
    """The linear parts, one below the other: the caller's own matrix if that is all there is."""
    placed, height = [], 0
    for form in forms:
        placed += [(height, piece) for piece in form.pieces]
        height += form.size
    pieces, shape = [piece for _, piece in placed], (height, order.size)
    if len(forms) == len(pieces) == 1 and _is_whole(pieces[0], order):
        return pieces[0].matrix  # None is the identity
    if mostly_dense(pieces, height * order.size):
        return _dense(placed, shape, order)
    return _sparse(placed, shape, order)


def _is_whole(piece: Piece, order: Order) -> bool:
    in_order = np.array_equal(order.of(piece), np.arange(order.size))
    return in_order and bool(np.all(piece.scale == 1))


def _dense(placed: list[tuple[int, Piece]], shape: tuple[int, int], order: Order) -> Any:
    require_room_for_copy("the stacked matrix", shape)
    matrix = np.zeros(shape, order="F")
    for top, piece in placed:
        if not piece.dense:
            values, rows, entries = piece.triplets()
            np.add.at(matrix, (top + rows, order.places[piece.unknown.key][entries]), values)
            continue
        band, columns = matrix[top : top + len(piece.matrix)], order.of(piece)
        scale, step = np.reshape(piece.scale, (-1, 1)), max(64, 2**16 // len(band))
        for k in range(0, len(columns), step):  # in slabs, to keep the temporaries small
            band[:, columns[k : k + step]] += scale * piece.matrix[:, k : k + step]
    return matrix


def _sparse(placed: list[tuple[int, Piece]], shape: tuple[int, int], order: Order) -> Any:
    if not placed:
        return sp.csc_array(shape)
    require_room_for_sparse("the stacked matrix", sum(piece.stored for _, piece in placed))
    index = np.int32 if max(shape) < 2**31 else np.int64
    parts = []
    for top, piece in placed:
        values, rows, entries = piece.triplets()
        columns = order.places[piece.unknown.key][entries]
        parts.append((values, (top + rows).astype(index), columns.astype(index)))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csc_array((values, (rows, columns)), shape=shape)
