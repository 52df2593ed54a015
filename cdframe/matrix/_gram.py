"""Weighted Gram matrices, from slabs of rows to need little memory, and their products."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cdframe.base._types import Floats
from cdframe.engine._columns import Columns, padded_width
from cdframe.engine._row_weights import RowWeights
from cdframe.matrix._passes import summed
from cdframe.runtime._costs import gram_cost
from cdframe.runtime._threads import total

_SLAB_ENTRIES = 1 << 16
_SLAB_FLOPS = 1 << 32  # Ctrl-C and the deadline wait for one slab
# Each slab of sparse columns costs a pass over all of them.
_SPARSE_SLABS = 6
_MIRRORED = 128  # rows of a triangle at a time


class Rows(NamedTuple):
    """A matrix as [X − 1 centre', 1] ⊗ I, but for the signs of its rows, where X lies by rows."""

    lines: Columns
    centre: Floats | None = None
    ones: bool = False
    outputs: int = 1

    def gram_product(self, W: RowWeights, negligible: float, v: Floats) -> Floats:
        """A' W A v in one reading of X, without the rows whose weights are `negligible`."""
        lines, centre, given = self.lines, self.centre, v.reshape(-1, self.outputs)
        table = np.zeros((lines.rows + 1, padded_width(self.outputs)))
        table[: len(given), : self.outputs] = given
        if centre is not None:
            table[-1] -= centre @ table[:-1]
        flat = table.ravel()
        out = summed(lines, lambda part: W.between(lines, negligible, flat, *part), None)
        out = out.reshape(table.shape)
        if centre is not None:
            out[:-1] -= centre[:, None] * out[-1]
        return out[: len(given), : self.outputs].ravel()


def slab_gram(shape: tuple[int, int], rows_between: Callable[[int, int], Any]) -> Floats:
    """B'B, given a function that returns some of B's rows as an array."""
    rows, count = shape
    height = max(_SLAB_ENTRIES // max(count, 1), min(2 * count, 1024), rows // 64)
    height = min(height, max(_SLAB_FLOPS // max(count, 1) ** 2, 256))

    def of_slab(first: int) -> Floats:
        slab = rows_between(first, min(first + height, rows))
        return np.asarray(slab.T @ slab, np.float64)

    if rows <= height:
        return of_slab(0)
    # Each thread holds a slab and two results, and needs work that is worth its start.
    most = min(
        max(2, rows / (8 * (height + 2 * count))), gram_cost(rows, count, rows * count) / 2e6
    )
    return total(of_slab, range(0, rows, height), most)


def _half_gram(
    add: Any, weights: Floats | None, shape: tuple[int, int], height: int, most: float = np.inf
) -> Floats:
    """The triangle that a method of `Columns` adds up, over slabs of rows of this height."""
    rows, size = shape

    def of_slab(first: int) -> Floats:
        flat = np.zeros(size**2)
        add(weights, flat, first, min(first + height, rows))
        return flat

    return total(of_slab, range(0, rows, height), most).reshape(size, size)


def sparse_gram(columns: Columns, weights: Floats | None, room: float) -> Floats:
    height = columns.rows // min(1 + columns.nnz // _SLAB_ENTRIES, _SPARSE_SLABS) + 1
    most = room * _SPARSE_SLABS / (columns.nnz + 1)
    result = _half_gram(columns.add_gram, weights, (columns.rows, columns.count), height, most)
    for first in range(0, columns.count, _MIRRORED):
        band = slice(first, first + _MIRRORED)
        result[:first, band] = result[band, :first].T
        result[band, band] += np.tril(result[band, band], -1).T
    return result


def gram_of_rows(rows: Columns, weights: Floats | None) -> Floats:
    """For short sparse rows and a result that stays in the cache, where this is the quicker."""
    height = max(rows.count // _SPARSE_SLABS + 1, 4 * rows.rows**2)
    half = _half_gram(rows.add_outer_products, weights, (rows.count, rows.rows), height)
    result: Floats = half + half.T
    np.fill_diagonal(result, half.diagonal())
    return result
