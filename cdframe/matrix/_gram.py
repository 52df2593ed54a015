"""Weighted Gram matrices, from slabs of rows so that little memory is needed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cdframe.base._types import Floats
from cdframe.engine._columns import Columns
from cdframe.runtime._costs import gram_cost
from cdframe.runtime._threads import total

_SLAB_ENTRIES = 1 << 16
_SLAB_FLOPS = 1 << 32  # Ctrl-C and the deadline wait for one slab
# Each slab of sparse columns costs a pass over all of them.
_SPARSE_SLABS = 6
_MOSTLY = 0.8  # with fewer rows of positive weight, it pays to pick those out


def slab_gram(
    shape: tuple[int, int],
    weights: Floats | None,
    rows_between: Callable[[int, int], Any],
    centre: Floats | None = None,
) -> Floats:
    """A' W A, given a function that returns some of A's rows as an array.

    With a `centre`, that is taken off each row, and columns that the rows lack hold ones.
    """
    rows, count = shape
    height = max(_SLAB_ENTRIES // max(count, 1), min(2 * count, 1024), rows // 64)
    height = min(height, max(_SLAB_FLOPS // max(count, 1) ** 2, 256))

    def of_slab(first: int) -> Floats:
        given = rows_between(first, min(first + height, rows))
        own = None if weights is None else weights[first : first + height]
        if own is not None and np.count_nonzero(own) < _MOSTLY * len(own):
            given, own = given[kept := own.nonzero()[0]], own[kept]
        if centre is None:
            slab = np.asarray(given, np.float64) if own is None else given * np.sqrt(own)[:, None]
        else:
            slab = np.empty((len(given), count), order="F" if given.flags.f_contiguous else "C")
            np.subtract(given, centre, out=slab[:, : len(centre)])
            slab[:, len(centre) :] = 1
            if own is not None:
                slab *= np.sqrt(own)[:, None]
        gram: Floats = slab.T @ slab
        return gram

    if rows <= height:
        return of_slab(0)
    # Each thread holds a slab and two results, and needs work that is worth its start.
    most = min(
        max(2, rows / (8 * (height + 2 * count))), gram_cost(rows, count, rows * count) / 2e6
    )
    return total(of_slab, range(0, rows, height), most)


def sparse_gram(columns: Columns, weights: Floats | None, room: float) -> Floats:
    rows = columns.rows
    height = rows // min(1 + columns.nnz // _SLAB_ENTRIES, _SPARSE_SLABS) + 1

    def of_slab(first: int) -> Floats:
        flat = np.zeros(columns.count**2)
        columns.add_gram(weights, flat, first, min(first + height, rows))
        return flat

    flat = total(of_slab, range(0, rows, height), room * _SPARSE_SLABS / (columns.nnz + 1))
    result = flat.reshape(columns.count, columns.count)
    for j in range(1, columns.count):
        result[:j, j] = result[j, :j]
    return result
