"""Between NumPy's and SciPy's matrices and the engine's `Columns`."""

from collections import deque
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import as_strided

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.engine._transpose import marked_places
from cdframe.matrix._passes import across, along
from cdframe.matrix._range import NO_COLUMNS, faint_columns, overflow_error
from cdframe.matrix._underflow import has_subnormal, watched
from cdframe.runtime._threads import in_order


def lines_of(data: Any) -> tuple[Columns, bool]:
    """The matrix's contiguous lines, and whether they are its rows."""
    if not isinstance(data, np.ndarray):
        by_row = data.format == "csr"
        edges = np.ascontiguousarray(data.indptr, data.indices.dtype)
        return Columns(data.data, data.indices, edges[:-1], edges[1:], data.shape[by_row]), by_row
    by_row = data.shape[0] > 1 and data.strides[0] != data.itemsize
    lines = data.T if by_row else data
    start = np.arange(lines.shape[1], dtype=np.int64) * (lines.strides[1] // data.itemsize)
    return Columns(data, None, start, start + lines.shape[0], lines.shape[0]), by_row


def checked_lines(data: Any, name: str) -> tuple[Any, Columns, bool, Floats, Indices]:
    """The matrix without duplicates, `lines_of` it, its columns' squares, and `faint_columns`."""
    sparse = not isinstance(data, np.ndarray)
    if sparse:
        _check_edges(data, name)
    lines, by_row = lines_of(data)
    faults: set[str] = set()

    def inspect(_: None, out: Floats, first: int, last: int) -> None:
        fault, underflow = watched(lines.inspect, by_row, out, first, last)
        faults.update((fault, "underflow") if underflow else (fault,))

    with np.errstate(all="ignore"):
        squares = (across if by_row else along)(lines, inspect, None)
    if "out of range" in faults:
        raise _index_error(data, name)
    if "duplicate" in faults:
        parts = (data.data.astype(np.float64), data.indices.copy(), data.indptr.copy())
        merged = (sp.csr_array if by_row else sp.csc_array)(parts, shape=data.shape)
        merged.sum_duplicates()
        return checked_lines(merged, name)
    if not squares.max(initial=0) < np.inf:
        values = data.data[: data.indptr[-1]] if sparse else data
        if np.isfinite(values.min()) and np.isfinite(values.max()):
            raise overflow_error(name)
        raise ValueError(f"{name} contains NaN or infinity")
    suspect = "underflow" in faults or has_subnormal(squares)  # empty columns need no search
    return data, lines, by_row, squares, faint_columns(data, squares) if suspect else NO_COLUMNS


def check_indices(data: Any, name: str) -> None:
    """All that a product needs in order to be safe. Duplicates add up in it as they should."""
    if isinstance(data, np.ndarray):
        return
    _check_edges(data, name)
    unsigned = data.indices[: data.indptr[-1]].view(f"u{data.indices.itemsize}")
    end = min(data.shape[data.format == "csr"], np.iinfo(data.indices.dtype).max + 1)
    if len(unsigned) and int(unsigned.max()) >= end:  # a negative index is now a huge one
        raise _index_error(data, name)


def _index_error(data: Any, name: str) -> ValueError:
    return ValueError(f"{name} has a sparse index out of range for its shape {data.shape}")


def _check_edges(data: Any, name: str) -> None:
    edges = data.indptr
    if (
        edges.shape != (data.shape[data.format == "csc"] + 1,)
        or edges[0] != 0
        or edges[-1] > min(len(data.indices), len(data.data))
        or (edges[1:] < edges[:-1]).any()
    ):
        raise ValueError(f"{name} is a malformed sparse matrix: its indptr is out of range")


def to_array(columns: Columns) -> Any:
    """The columns as a Fortran-ordered array or a CSC array."""
    side_by_side = np.array_equal(columns.start[1:], columns.stop[:-1])
    in_place = side_by_side and columns.count and columns.start[0] == 0
    if not in_place or columns.offsets is not None:
        columns = columns.packed()
    shape = (columns.rows, columns.count)
    if columns.indices is None:
        size = columns.values.itemsize
        return as_strided(columns.values, shape, (size, size * columns.rows), writeable=False)
    edges = np.append(columns.start, columns.nnz).astype(columns.indices.dtype)
    return sp.csc_array((columns.values, columns.indices, edges), shape=shape)


def by_column(data: Any, chosen: Indices | None = None) -> Any:
    """The chosen columns, or all, as a Fortran-ordered or CSC array."""
    if chosen is not None and getattr(data, "format", None) == "csr":
        return _columns_of_csr(data, chosen)
    if not isinstance(data, np.ndarray):
        return (data if chosen is None else data[:, chosen]).tocsc()
    if chosen is None and data.flags.f_contiguous:
        return data
    out = np.empty((len(data), data.shape[1] if chosen is None else len(chosen)), data.dtype, "F")
    height = max(256, 2**18 // max(out.shape[1], 1))

    def copy(first: int) -> None:  # a whole column at a time would miss the cache at every entry
        slab = data[first : first + height]
        out[first : first + height] = slab if chosen is None else slab[:, chosen]

    deque(in_order(copy, range(0, len(data), height)), 0)
    return out


def _columns_of_csr(data: Any, chosen: Indices) -> Any:
    """In one pass over the indices. SciPy's indexing makes two, and branches at each entry."""
    marks, ranks = np.zeros(data.shape[1], np.uint8), np.empty(data.shape[1], data.indices.dtype)
    marks[chosen], ranks[chosen] = 1, np.arange(len(chosen))
    places = marked_places(data.indices[: data.nnz], marks)
    edges = places.searchsorted(data.indptr).astype(ranks.dtype)
    arrays = data.data.take(places), ranks.take(data.indices.take(places)), edges
    return sp.csr_array(arrays, (data.shape[0], len(chosen))).tocsc()


def column_counts(data: Any) -> Indices:
    """The stored entries in each column of a checked matrix."""
    rows, size = data.shape
    if isinstance(data, np.ndarray):
        return np.broadcast_to(np.int64(rows), size)
    if data.format == "csc":
        return np.asarray(np.diff(data.indptr), np.int64)
    counts, indices, step = np.zeros(size, np.int64), data.indices[: data.nnz], 65536 + size
    for first in range(0, len(indices), step):  # bincount makes a 64-bit copy
        counts += np.bincount(indices[first : first + step], minlength=size)
    return counts
