cimport cython
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.engine._columns cimport cdf_columns


@cython.final
cdef class Coupling:
    cdef const cdf_columns* a
    cdef Terms h
    cdef readonly object rows
    cdef object arrays
    cdef double* work
    # Piece k of g touches the rows row[row_edges[k]:row_edges[k + 1]], and the runs of pieces
    # of h numbered run_edges[k]:run_edges[k + 1]. Run r is the pieces runs[2 r]:runs[2 r + 1].
    cdef int64_t* row
    cdef int64_t* row_edges
    cdef int64_t* runs
    cdef int64_t* run_edges
    # The rows of run r that have no entry at all.
    cdef int64_t* empty_rows
    cdef int64_t* empty_first
    cdef int64_t* empty_count
    cdef double* argument
    cdef double* steps
    cdef double* dual

    cdef double dual_step(
        self, int64_t piece, const double* centre, const double* sigma, double factor,
        const double* residual, const double* ahead, double c) noexcept nogil
