cimport cython
from libc.stdint cimport int64_t

from cdframe.engine._state cimport State


@cython.final
cdef class Metric:
    cdef readonly object curvatures, curved
    cdef readonly bint has_flat
    cdef object steps, grams, gram_starts
    cdef double* curvature  # per piece: the largest eigenvalue of its block of the Hessian
    cdef double* step       # its inverse
    cdef double* gram
    cdef int64_t* gram_start
    cdef object spectra
    cdef double* vectors  # laid out like `gram`, and filled in on first use
    cdef double* values

    cdef const double* spectrum(
        self, int64_t piece, int64_t first, int64_t width, double* work) noexcept nogil
    cdef void times(self, State state, int64_t piece, const double* d, double* out) noexcept nogil
