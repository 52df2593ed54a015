"""Some rows of a matrix as a dense array, ready for BLAS."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, integers, new_doubles, new_integers, new_zeros
from cdframe.engine._columns cimport Columns, edge

cnp.import_array()

ctypedef fused source:
    float
    double

ctypedef fused target:
    float
    double


# The rows that go into a slab, counted from `first`, and what they are multiplied by.
cdef struct Kept:
    int64_t first, height, count
    int64_t* row
    double* factor


cdef inline void write_row(
    const source* x, const double* centre, double factor, int64_t n, target* out
) noexcept nogil:
    for j in range(n):
        out[j] = <target>(factor * (x[j] - centre[j]))


cdef inline void write_column(
    const source* x, double centre, Kept kept, target* out
) noexcept nogil:
    if kept.count == kept.height:
        for i in range(kept.count):
            out[i] = <target>(kept.factor[i] * (x[i] - centre))
    else:
        for i in range(kept.count):
            out[i] = <target>(kept.factor[i] * (x[kept.row[i]] - centre))


cdef int fill(Columns lines, bint by_row, Kept kept, centre, bint ones, target* out) except -1:
    cdef int64_t width = len(centre), k, i, line, place, count, start = 0 if by_row else kept.first
    cdef int64_t span = width if by_row else kept.height
    cdef bint sparse = lines.sparse, single = lines.values.itemsize == 4
    space, index = new_zeros(sparse * (span + lines.rows)), new_integers(sparse * lines.rows)
    cdef double* spread_out = doubles(space, len(space))
    cdef double* entries = spread_out + sparse * span
    cdef int64_t* places = integers(index, len(index))
    cdef double* middle = doubles(centre, width)
    cdef const double* doubled = spread_out
    cdef const float* singled = NULL
    with nogil:
        for k in range(kept.count if by_row else width):
            line, count = kept.first + kept.row[k] if by_row else k, 0
            place = edge(&lines.c, lines.c.start, line) + start
            if sparse:
                count = lines.between(line, start, start + span, places, entries)
            elif single:
                singled = <const float*>lines.c.values + place
            else:
                doubled = <const double*>lines.c.values + place
            for i in range(count):
                spread_out[places[i]] = entries[i]
            if by_row and singled != NULL:
                write_row(singled, middle, kept.factor[k], width, out + k * (width + ones))
            elif by_row:
                write_row(doubled, middle, kept.factor[k], width, out + k * (width + ones))
            elif singled != NULL:
                write_column(singled, middle[k], kept, out + k * kept.count)
            else:
                write_column(doubled, middle[k], kept, out + k * kept.count)
            for i in range(count):
                spread_out[places[i]] = 0
        for i in range(kept.count if ones else 0):
            place = i * (width + 1) + width if by_row else width * kept.count + i
            out[place] = <target>kept.factor[i]


def slab(
    Columns lines, bint by_row, int64_t first, int64_t last, weights=None, centre=None,
    bint ones=False, bint single=False,
):
    """The rows first..last of W^1/2 [X - 1 centre', 1], without those of weight zero.

    The lines are X's rows or its columns. The ones, and single precision, are optional.
    """
    cdef int64_t rows = lines.count if by_row else lines.rows
    cdef int64_t width = lines.rows if by_row else lines.count
    if not 0 <= first <= last <= rows or (centre is not None and len(centre) != width):
        raise ValueError("the slab does not fit the matrix")
    chosen, factors = new_integers(last - first), new_doubles(last - first)
    cdef Kept kept = Kept(
        first, last - first, 0, integers(chosen, last - first), doubles(factors, last - first))
    cdef double* w = NULL if weights is None else doubles(weights, rows) + first
    for i in range(kept.height):
        kept.row[kept.count], kept.factor[kept.count] = i, 1 if w == NULL else sqrt(w[i])
        kept.count += w == NULL or w[i] != 0
    cdef cnp.npy_intp[2] shape = [kept.count, width + ones]
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(
        2, shape, cnp.NPY_FLOAT32 if single else cnp.NPY_FLOAT64, not by_row)
    centre = new_zeros(width) if centre is None else centre
    if single:
        fill(lines, by_row, kept, centre, ones, <float*>cnp.PyArray_DATA(out))
    else:
        fill(lines, by_row, kept, centre, ones, <double*>cnp.PyArray_DATA(out))
    return out
