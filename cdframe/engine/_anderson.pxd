cimport cython
from libc.stdint cimport int64_t

from cdframe.engine._state cimport State


@cython.final
cdef class Anderson:
    cdef State state
    cdef int64_t memory, held
    cdef double* iterates
    cdef double* system
    cdef double* candidate
    cdef double* projected
    cdef double* before
    cdef double* after
    cdef double* moved
    cdef double* slope

    cpdef void restart(self) noexcept nogil
    cdef double push(self, const double* subgradient) noexcept nogil
    cdef bint extrapolate(self) noexcept nogil
    cdef double penalty_change(self, const double* subgradient) noexcept nogil
    cdef double loss_change(self, int index) noexcept nogil
    cdef double attempt(self, const double* subgradient) noexcept nogil
