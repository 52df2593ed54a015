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


def slab_gram(
    shape: tuple[int, int], weights: Floats | None, rows_between: Callable[[int, int], Any]
) -> Floats:
    """A' W A, given a function that returns some of A's rows as an array."""
    rows, count = shape
    height = max(_SLAB_ENTRIES // max(count, 1), min(2 * count, 1024), rows // 64)
    height = min(height, max(_SLAB_FLOPS // max(count, 1) ** 2, 256))

    def of_slab(first: int) -> Floats:
        slab = np.asarray(rows_between(first, min(first + height, rows)), np.float64)
        if weights is not None:
            slab = slab * np.sqrt(weights[first : first + height, None])
        return slab.T @ slab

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
