"""Turns sparse columns, or a dense matrix, into sparse rows.

SciPy's conversions wait for the memory at every entry, or go through pairs of indices.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from cdframe.engine._columns cimport Columns, cdf_columns, edge, prefetch

import numpy as np

cnp.import_array()

ctypedef fused index:
    int32_t
    int64_t

ctypedef fused real:
    float
    double

cdef enum:
    AHEAD = 12  # entries between the prefetch of a place and its use
    SLAB = 1 << 15  # places that are gathered at a time, to need little memory


cdef void scatter(
    const cdf_columns* a, int64_t count, const index* rows, const real* entries, index* ends,
    index* indices, real* values,
) noexcept nogil:
    """`ends` has a zero for each row and one more, and is left holding the rows' ends."""
    cdef int64_t i, j, k, stop, limit
    for j in range(count):
        for i in range(edge(a, a.start, j), edge(a, a.stop, j)):
            ends[rows[i] + 1] += 1
    for i in range(a.rows):
        ends[i + 1] += ends[i]
    for j in range(count):
        limit = stop = edge(a, a.stop, j)
        if j + 1 < count and edge(a, a.start, j + 1) == stop:
            limit = edge(a, a.stop, j + 1)
        for i in range(edge(a, a.start, j), stop):
            k = ends[rows[min(i + AHEAD, limit - 1)]]
            prefetch(indices + k)
            prefetch(values + k)
            k = ends[rows[i]]
            indices[k], values[k], ends[rows[i]] = j, entries[i], k + 1


cdef void scatter_by_precision(
    const cdf_columns* a, int64_t count, bint single, index* ends, index* indices, void* values
) noexcept nogil:
    cdef const index* rows = <const index*>a.indices
    if single:
        scatter(a, count, rows, <const float*>a.values, ends, indices, <float*>values)
    else:
        scatter(a, count, rows, <const double*>a.values, ends, indices, <double*>values)


def transpose(Columns columns):
    """The columns of the transpose, with sorted indices."""
    if columns.offsets is not None:
        columns = columns.packed()
    value_type, index_type = columns.values.dtype, columns.indices.dtype
    # One allocation, so that more of it lies in huge pages.
    split = (columns.nnz * value_type.itemsize + 7) // 8 * 8
    space = np.empty(split + columns.nnz * index_type.itemsize, np.uint8)
    values, indices = space[:split].view(value_type)[:columns.nnz], space[split:].view(index_type)
    edges = np.zeros(columns.rows + 2, index_type)
    cdef void* ends = cnp.PyArray_DATA(edges[1:])
    cdef void* places = cnp.PyArray_DATA(indices)
    cdef void* target = cnp.PyArray_DATA(values)
    cdef bint single = value_type.itemsize == 4
    with nogil:
        if columns.c.narrow:
            scatter_by_precision(
                &columns.c, columns.count, single, <int32_t*>ends, <int32_t*>places, target)
        else:
            scatter_by_precision(
                &columns.c, columns.count, single, <int64_t*>ends, <int64_t*>places, target)
    return Columns(values, indices, edges[:-2], edges[1:-1], columns.count)


def marked_places(const index[::1] indices, const unsigned char[::1] marks):
    """The places of the indices that are marked."""
    cdef int64_t[::1] places = np.empty(min(len(indices), SLAB), np.int64)
    cdef int64_t count, first, i
    found = [np.zeros(0, np.int64)]
    for first in range(0, len(indices), SLAB):
        with nogil:
            count = 0
            for i in range(first, min(first + SLAB, indices.shape[0])):
                places[count] = i
                count += marks[indices[i]]
        found.append(np.array(places[:count]))
    return np.concatenate(found)


cdef void gather_rows(
    const real[:, :] dense, int32_t* ends, int32_t* indices, real* values
) noexcept nogil:
    """Without `values`, only count. Otherwise there is room for one entry more than is kept."""
    cdef int64_t k = 0
    for i in range(dense.shape[0]):
        if values == NULL:
            for j in range(dense.shape[1]):
                k += dense[i, j] != 0
        else:
            for j in range(dense.shape[1]):
                indices[k], values[k] = j, dense[i, j]
                k += dense[i, j] != 0
        ends[i + 1] = k


def compressed_rows(const real[:, :] dense):
    """The three arrays of a CSR matrix, for fewer than 2^31 entries."""
    if dense.shape[0] * dense.shape[1] >= 2 ** 31:
        raise ValueError("the matrix is too large for 32-bit indices")
    edges = np.zeros(dense.shape[0] + 1, np.int32)
    cdef int32_t[::1] ends = edges
    with nogil:
        gather_rows(dense, &ends[0], NULL, <real*>NULL)
    cdef int64_t count = ends[dense.shape[0]]
    indices = np.empty(count + 1, np.int32)
    values = np.empty(count + 1, np.float32 if real is float else np.float64)
    cdef int32_t[::1] places = indices
    cdef real[::1] entries = values
    with nogil:
        gather_rows(dense, &ends[0], &places[0], &entries[0])
    return values[:count], indices[:count], edges
