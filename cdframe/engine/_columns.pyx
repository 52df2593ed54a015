"""Columns of a dense or sparse matrix in memory: all that the engine knows of a matrix."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

from cdframe.base._arrays cimport (
    copied, doubles, integers, new_doubles, new_integers, new_zeros, vector_data)

import os

import numpy as np

cnp.import_array()


cdef extern from "kernels.h" nogil:
    enum: CDF_SOUND, CDF_OUT_OF_RANGE, CDF_DENSE, CDF_INDEX32, CDF_INDEX64, CDF_STRIDED
    enum: CDF_AVX2
    const cdf_kernels* cdf_find_kernels(int variant, int layout, int single_precision)


_NAMES = ("baseline", "avx2", "avx512")
VARIANTS = tuple([name for k, name in enumerate(_NAMES) if cdf_find_kernels(k, 0, 0) != NULL])
cdef int variant
cdef const cdf_kernels* vector_kernels
cdef int64_t FIRST_ENTRY = 0


def use_variant(name):
    """Choose the kernels of the matrices made from now on."""
    global variant, vector_kernels
    if name not in VARIANTS:
        raise ValueError(f"CDFRAME_KERNELS is {name!r}, but this CPU can run only {VARIANTS}")
    variant = _NAMES.index(name)
    vector_kernels = cdf_find_kernels(min(variant, CDF_AVX2), CDF_DENSE, 0)


def current_variant():
    return _NAMES[variant]


use_variant(os.environ.get("CDFRAME_KERNELS") or VARIANTS[len(VARIANTS) - 1])


cdef double vector_dot(const double* u, const double* v, int64_t n) noexcept nogil:
    cdef cdf_columns column = cdf_columns(u, NULL, &FIRST_ENTRY, NULL, False, n, NULL, NULL, 1)
    return vector_kernels.dot(&column, 0, v)


cdef void vector_add(double factor, const double* u, double* v, int64_t n) noexcept nogil:
    """v += factor * u"""
    cdef cdf_columns column = cdf_columns(u, NULL, &FIRST_ENTRY, NULL, False, n, NULL, NULL, 1)
    vector_kernels.add(&column, 0, factor, NULL, v)


cdef int64_t[CDF_GROUP] MEMBERS
for member in range(CDF_GROUP):
    MEMBERS[member] = member


cdef inline cdf_columns as_columns(Group lines, int64_t* start) noexcept nogil:
    for k in range(CDF_GROUP):
        start[k] = k * lines.stride
    return cdf_columns(lines.first, NULL, start, NULL, False, lines.length, NULL, NULL, 1)


cdef void group_dot(Group lines, const double* v, int64_t width, double* out) noexcept nogil:
    """`vector_dot` of each line with `width` vectors v side by side: one, or a multiple of four."""
    cdef int64_t[CDF_GROUP] start
    cdef cdf_columns columns = as_columns(lines, start)
    vector_kernels.dot_group(&columns, MEMBERS, lines.count, v, width, out, 1)


cdef void group_add(const double* factors, Group lines, double* v, int64_t width) noexcept nogil:
    """`vector_add` likewise."""
    cdef int64_t[CDF_GROUP] start
    cdef cdf_columns columns = as_columns(lines, start)
    vector_kernels.add_group(&columns, MEMBERS, lines.count, factors, width, v, 1)


cdef along(v, double length, d):
    """v + length * d"""
    cdef int64_t n = len(v)
    out = copied(v)
    vector_add(length, doubles(d, n), doubles(out, n), n)
    return out


cpdef int64_t padded_width(int64_t count) noexcept:
    """The kernels take several vectors side by side in multiples of four."""
    return count if count == 1 else (count + 3) // 4 * 4


cdef inline int64_t width_of(table, int64_t rows) except -1:
    cdef int64_t width = len(table) // rows if rows else 1
    return width - width % 4 if width >= 4 else 1


@cython.final
cdef class Columns:
    """Column j is `values[start[j]:stop[j]]`, in the rows `indices[...]`, or in all if None.

    With `offsets` the columns are strided: what would be row i is row `i * stride + offsets[j]`.
    Several outputs share one column of values that way.

    Methods that take `first` and `last` work on that range of columns, so that callers can share
    a pass between threads.
    """

    def __init__(self, cnp.ndarray values, cnp.ndarray indices, start, stop, int64_t rows,
                 offsets=None, int64_t stride=1):
        cdef int layout = CDF_DENSE
        self.values, self.indices, self.start, self.stop = values, indices, start, stop
        self.rows = self.c.rows = rows
        self.count, self.splits = len(start), {}
        self.c.values = cnp.PyArray_DATA(values)
        if indices is not None:
            self.c.indices, self.c.narrow = cnp.PyArray_DATA(indices), indices.itemsize == 4
            layout = CDF_INDEX32 if self.c.narrow else CDF_INDEX64
        self.offsets, self.c.stride = offsets, stride
        if offsets is not None:
            self.c.offsets = integers(offsets, self.count)
            layout += CDF_STRIDED
        self.sparse = layout != CDF_DENSE
        cdef int index = cnp.NPY_INT32 if self.c.narrow else cnp.NPY_INT64
        self.c.start = vector_data(start, index, self.count)
        self.c.stop = vector_data(stop, index, self.count)
        # On short columns the widest vectors lose more in latency than they gain.
        self.c.kernels = cdf_find_kernels(
            variant if rows > 128 else min(variant, CDF_AVX2), layout, values.itemsize == 4)
        for j in range(self.count):
            self.nnz += length(&self.c, j)

    def view(self, chosen):
        """The chosen columns, without copying them."""
        start, stop = self.start.take(chosen), self.stop.take(chosen)
        offsets = None if self.offsets is None else self.offsets.take(chosen)
        return Columns(self.values, self.indices, start, stop, self.rows, offsets, self.c.stride)

    def strided(self, offsets, int64_t stride):
        """Each column in the rows of its own output, of `stride` outputs, without a copy."""
        if self.offsets is not None:
            offsets = self.offsets * stride + offsets
        return Columns(self.values, self.indices, self.start, self.stop, self.rows * stride,
                       offsets, self.c.stride * stride)

    def _written_out(self):
        """Strided columns as ordinary sparse ones."""
        index = np.int32 if max(self.nnz, self.rows) < 2**31 else np.int64
        height, lengths = self.rows // self.c.stride, self.stop - self.start
        own = Columns(self.values, self.indices, self.start, self.stop, height).packed()
        if own.sparse:
            rows = own.indices.astype(index, copy=False)
        else:
            rows = np.tile(np.arange(height, dtype=index), self.count)
        rows *= self.c.stride
        rows += self.offsets.astype(index).repeat(lengths)
        return Columns(own.values, rows, own.start.astype(index), own.stop.astype(index), self.rows)

    def packed(self):
        """A copy whose columns lie side by side, and are not strided."""
        if self.offsets is not None:
            return self._written_out()
        cdef cnp.ndarray values = np.empty(self.nnz, self.values.dtype), indices = None
        edges = np.zeros(self.count + 1, self.start.dtype)
        np.add.accumulate(self.stop - self.start, out=edges[1:])
        cdef char* value = <char*>cnp.PyArray_DATA(values)
        cdef char* index = NULL
        cdef int64_t value_size = cnp.PyArray_ITEMSIZE(values), index_size = 0, j, n, start
        if self.indices is not None:
            indices = np.empty(self.nnz, self.indices.dtype)
            index, index_size = <char*>cnp.PyArray_DATA(indices), cnp.PyArray_ITEMSIZE(indices)
        with nogil:
            for j in range(self.count):
                start, n = edge(&self.c, self.c.start, j), length(&self.c, j)
                memcpy(value, <const char*>self.c.values + start * value_size, n * value_size)
                value += n * value_size
                if index_size:
                    memcpy(index, <const char*>self.c.indices + start * index_size, n * index_size)
                    index += n * index_size
        return Columns(values, indices, edges[:self.count], edges[1:], self.rows)

    cdef int64_t between(
        self, int64_t j, int64_t first, int64_t last, int64_t* rows, double* entries
    ) noexcept nogil:
        """Write the column's entries in the rows first..last, counted from `first`."""
        cdef int64_t kept = 0
        for i in range(self.c.kernels.unpack(&self.c, j, rows, entries)):
            rows[kept], entries[kept] = rows[i] - first, entries[i]
            kept += 0 <= rows[kept] < last - first
        return kept

    def product(self, vector, bint with_each):
        """All of `dots` if `with_each`, and else all of `combine`, for one vector."""
        out = new_zeros(self.count if with_each else self.rows)
        if with_each:
            self.dots(1, vector, out, 0, self.count)
        else:
            self.combine(1, vector, out, 0, self.count)
        return out

    cpdef dots(self, int power, v, out, int64_t first, int64_t last):
        """out[j] = a_j . v, with the entries of a_j raised to the power 1 or 2.

        The flat arrays hold one vector, or a multiple of four side by side. With the power 2, None
        stands for a vector of ones.
        """
        cdef int64_t width = width_of(out, self.count)
        cdef double* vectors = NULL if v is None and power == 2 and width == 1 else (
            doubles(v, self.rows * width))
        cdef double* target = doubles(out, self.count * width)
        cdef int64_t[CDF_GROUP] group
        cdef int count, k
        with nogil:
            if width == 1 and power == 1:
                self.c.kernels.dots(&self.c, first, last, vectors, target)
            elif width == 1:
                self.c.kernels.squares(&self.c, first, last, vectors, target)
            while width > 1 and first < last:
                count = min(last - first, CDF_GROUP)
                for k in range(count):
                    group[k] = first + k
                self.c.kernels.dot_group(
                    &self.c, group, count, vectors, width, target + first * width, power)
                first += count

    cpdef combine(self, int power, x, out, int64_t first, int64_t last):
        """out += the sum of x[j] * a_j, likewise."""
        cdef int64_t width = width_of(out, self.rows), j, k
        cdef double* factors = NULL if x is None else doubles(x, self.count * width)
        cdef double* target = doubles(out, self.rows * width)
        space = new_doubles(CDF_GROUP * width)
        cdef double* held = doubles(space, CDF_GROUP * width)
        cdef int64_t[CDF_GROUP] group
        cdef int count = 0
        cdef bint counts
        with nogil:
            for j in range(first, last):
                if width == 1 and factors != NULL and factors[j] == 0:  # as most are, in a sparse x
                    continue
                if width == 1 and power == 1 and factors != NULL and self.sparse:
                    self.c.kernels.add(&self.c, j, factors[j], NULL, target)
                    continue
                counts = False
                for k in range(width):
                    held[count * width + k] = 1 if factors == NULL else factors[j * width + k]
                    counts |= held[count * width + k] != 0
                group[count] = j
                count += counts
                if count == CDF_GROUP:
                    self.c.kernels.add_group(&self.c, group, count, held, width, target, power)
                    count = 0
            self.c.kernels.add_group(&self.c, group, count, held, width, target, power)

    def split(self, int64_t entries, factors):
        """The edges of ranges of columns with about so many entries. Those with a factor of zero
        do not count."""
        cdef double* factor = NULL if factors is None else doubles(factors, self.count)
        cdef int64_t held = 0, j
        if factor == NULL and entries in self.splits:
            return self.splits[entries]
        edges = [0]
        for j in range(self.count):
            if factor == NULL or factor[j] != 0:
                if held >= entries:
                    edges.append(j)
                    held = 0
                held += length(&self.c, j)
        edges.append(self.count)
        return self.splits.setdefault(entries, edges) if factor == NULL else edges

    def inspect(self, bint by_row, squares, int64_t first, int64_t last):
        """Return "sound", "duplicate" or "out of range" of the indices. In the same pass, add the
        squares up by row if `by_row`, and else set those of each column."""
        cdef cnp.ndarray marks = np.zeros(0 if self.indices is None else self.rows // 8 + 1, "u1")
        cdef uint8_t* seen = <uint8_t*>cnp.PyArray_DATA(marks)
        cdef double* target = doubles(squares, self.rows if by_row else self.count)
        cdef int fault = CDF_SOUND
        cdef int64_t end, j, width = 1 + 16384 * self.count // (self.nnz + 1)
        with nogil:
            while first < last:  # in slices, so that the second look finds them in the cache
                end = min(first + width, last)
                if not by_row:
                    self.c.kernels.squares(&self.c, first, end, NULL, target)
                fault = max(fault, self.c.kernels.inspect(&self.c, first, end, seen))
                if fault == CDF_OUT_OF_RANGE:
                    break
                for j in range(first, end if by_row else first):
                    self.c.kernels.add_squares(&self.c, j, 1, target)
                first = end
        return ("sound", "duplicate", "out of range")[fault]

    def add_outer_products(self, weights, result, int64_t first, int64_t last):
        """Add w a a' for the sparse lines first..last to the flat `result`. Each pair of entries
        goes to one side of the diagonal only."""
        cdef int64_t n = self.rows, size, a, b
        line_places, line_values = new_integers(n), new_doubles(n)
        cdef double* w = NULL if weights is None else doubles(weights, self.count)
        cdef double* out = doubles(result, n * n)
        cdef int64_t* places = integers(line_places, n)
        cdef double* values = doubles(line_values, n)
        cdef double* row
        cdef double factor
        with nogil:
            for line in range(first, last):
                size = self.c.kernels.unpack(&self.c, line, places, values)
                for a in range(size):
                    row, factor = out + places[a] * n, values[a] * (1 if w == NULL else w[line])
                    for b in range(a + 1):
                        row[places[b]] += factor * values[b]

    def add_gram(self, weights, result, int64_t first, int64_t last):
        """Add the lower triangle of A' W A over the rows first..last of sparse columns to the flat
        `result`, in time proportional to the pairs that share a row."""
        cdef int64_t n = self.count, j, i, k = 0, row, size
        column_rows, column_values = new_integers(self.rows), np.empty(self.rows)
        ends = np.zeros(2 * (last - first), np.int64)
        cdef double* w = NULL if weights is None else doubles(weights, self.rows) + first
        cdef double* out = doubles(result, n * n)
        cdef int64_t* rows = integers(column_rows, self.rows)
        cdef double* entries = doubles(column_values, self.rows)
        cdef int64_t* span = integers(ends, len(ends))  # of each row's entries so far
        with nogil:
            for j in range(n):
                for i in range(self.between(j, first, last, rows, entries)):
                    span[2 * rows[i]] += 1
            for row in range(last - first):
                size = span[2 * row]
                span[2 * row] = span[2 * row + 1] = k
                k += size
        values = np.empty(k)
        cdef cnp.ndarray places = np.empty(k, np.int32)
        cdef double* value = doubles(values, k)
        cdef int* place = <int*>cnp.PyArray_DATA(places)
        cdef double factor
        with nogil:
            for j in range(n):
                size = self.between(j, first, last, rows, entries)
                for i in range(size):
                    row, k = rows[i], span[2 * rows[min(i + 4, size - 1)]]
                    prefetch(value + k)
                    prefetch(place + k)
                    k = span[2 * row + 1]
                    value[k], place[k], span[2 * row + 1] = entries[i], j, k + 1
                    factor = entries[i] if w == NULL else entries[i] * w[row]
                    for k in range(span[2 * row], span[2 * row + 1]):
                        out[j * n + place[k]] += factor * value[k]
