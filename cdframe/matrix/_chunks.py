"""The tasks that Dask's workers run on the chunks of a matrix."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.matrix._lines import by_column, column_counts
from cdframe.matrix._storable import storable
from cdframe.matrix._stored import StoredMatrix
from cdframe.runtime._threads import using_threads

# Dask shares out the cores, so each task keeps to one.
_one_thread = using_threads(1)


@_one_thread
def _checked(chunk: Any, name: str) -> StoredMatrix:
    # Only the sum over a column's chunks tells whether it is faint.
    return StoredMatrix(storable(name, chunk), name, allow_faint=True)


def inspect(chunk: Any, name: str, shape: tuple[int, int]) -> Floats:
    """Check the chunk. Return a row for each column: its squares, its count of entries, and
    whether it is faint, is sparse and had to be converted."""
    matrix = _checked(chunk, name)
    if matrix.shape != shape:
        raise ValueError(f"{name} has a chunk of shape {matrix.shape} where it declares {shape}")
    faint = np.zeros(shape[1])
    faint[matrix.faint] = 1
    flags = (np.full(shape[1], flag) for flag in (matrix.sparse, matrix.data is not chunk))
    return np.column_stack([matrix.squares(), column_counts(matrix.data), faint, *flags])


def converted(chunk: Any, name: str) -> Any:
    return _checked(chunk, name).data


def _trusted(chunk: Any) -> StoredMatrix:
    # A chunk that has travelled between workers may have lost its alignment.
    return StoredMatrix.trusted(storable("a chunk", chunk))


@_one_thread
def product(chunk: Any, method: str, vector: Floats) -> Any:
    """One of the passes of `Matrix`."""
    return getattr(_trusted(chunk), method)(np.require(vector, np.float64, ["C", "A"]))


def added(*terms: Floats) -> Floats:
    return reduce(np.add, terms)


@_one_thread
def select(chunk: Any, columns: Indices, rows: slice) -> Any:
    if rows.stop - rows.start < chunk.shape[0]:
        chunk = chunk[rows]
    if len(columns) == chunk.shape[1]:
        return chunk
    return by_column(chunk, columns) if isinstance(chunk, np.ndarray) else chunk[:, columns]


def joined(grid: list[list[Any]]) -> Any:
    """The pieces as one array. Sparse ones are joined along their lines, in a single copy."""
    pieces = [piece for band in grid for piece in band]
    if any(map(sp.issparse, pieces)):
        if len(grid[0]) > 1:
            grid = [[sp.hstack(list(map(sp.csc_array, band)), format="csc")] for band in grid]
        return (
            grid[0][0] if len(grid) == 1 else sp.vstack([sp.csr_array(b) for (b,) in grid], "csr")
        )
    tops = np.cumsum([0, *(band[0].shape[0] for band in grid)])
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    out = np.empty((tops[-1], sum(piece.shape[1] for piece in grid[0])), dtype, "F")
    for band, top, bottom in zip(grid, tops[:-1], tops[1:], strict=True):
        np.concatenate(band, axis=1, out=out[top:bottom])
    return out


@_one_thread
def gram(weights: Floats | None, *pieces: Any) -> Floats:
    """Of pieces that lie side by side."""
    matrix = _trusted(pieces[0] if len(pieces) == 1 else joined([list(pieces)]))
    return matrix.gram(None if weights is None else np.require(weights, np.float64, ["C", "A"]))
