cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Loss:
    cdef readonly object matrix, terms, offset
    cdef readonly object fixed_curvature  # set when the terms are quadratic
    cdef readonly object memo             # likewise
    cdef readonly object counted_squares  # set when the rows' weights differ widely
    cdef readonly object anchor  # a point in the conjugate's domain for which q = -matrix' anchor
    cdef readonly int64_t rows, widest
    cdef object known_squares

    cpdef Loss take(self, entries, offset)
    cpdef squares(self)
    cpdef bint knows_gram(self) except -1
    cpdef argument(self, x)
    cpdef LossValue at(self, z, value=*)


@cython.final
cdef class LossValue:
    cdef readonly object z, gradient
    cdef readonly object curvature  # of length one if all rows share it
    cdef readonly double value, mean_curvature
