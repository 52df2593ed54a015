"""Pieces, written out as one matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Indices
from cdframe.model.expressions._piece import Piece, require_entries
from cdframe.runtime._memory import require_room

Placed = list[tuple[int, Piece]]  # each with its first row
Columns = Callable[[Piece], Indices]  # where the piece's own go
_SLAB = 1 << 16  # the entries that are scaled at once, which keeps the temporaries small


def assembled(placed: Placed, shape: tuple[int, int], columns: Columns) -> Any:
    """Their sum: dense if it is mostly dense data, and at least half full."""
    dense = sum(piece.stored for _, piece in placed if piece.dense)
    sparse = sum(piece.stored for _, piece in placed if not (piece.dense or piece.matrix is None))
    full = 2 * sum(piece.stored for _, piece in placed) >= shape[0] * shape[1]
    return (_dense_sum if dense > sparse and full else sparse_sum)(placed, shape, columns)


def _dense_sum(placed: Placed, shape: tuple[int, int], columns: Columns) -> Any:
    require_room("the stacked matrix", shape)
    largest = max((piece for _, piece in placed if piece.dense), key=lambda piece: piece.stored)
    matrix = np.zeros(shape, order="F" if largest.matrix.flags.f_contiguous else "C")
    sharing = Counter((top, piece.unknown) for top, piece in placed)
    for top, piece in placed:
        at = columns(piece)
        if not piece.dense:
            values, rows, own = piece.triplets()
            np.add.at(matrix, (top + rows, at[own]), values)
            continue
        own = piece.entries()
        band, scale = matrix[top : top + len(own)], np.reshape(piece.scale, (-1, 1))
        if sharing[top, piece.unknown] == 1 and (np.diff(at) == 1).all():
            np.multiply(scale, own, out=band[:, at[0] : at[-1] + 1])
            continue
        step = max(64, _SLAB // len(band))
        for k in range(0, len(at), step):
            band[:, at[k : k + step]] += scale * own[:, k : k + step]
    return matrix


def sparse_sum(placed: Placed, shape: tuple[int, int], columns: Columns) -> Any:
    if not placed:
        return sp.csc_array(shape)
    require_entries(sum(piece.stored for _, piece in placed))
    index = np.int32 if max(shape) < 2**31 else np.int64
    parts, known = [], {}
    for top, piece in placed:
        values, rows, own = piece.triplets()
        if (key := (piece.unknown, id(piece.columns))) not in known:  # rows share their columns
            known[key] = columns(piece).astype(index)
        parts.append((values, (top + rows).astype(index), known[key][own]))
    values, rows, at = map(np.concatenate, zip(*parts, strict=True))
    return sp.csc_array((values, (rows, at)), shape=shape)
