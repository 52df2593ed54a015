from cdframe_atom cimport cdframe_atom, cdframe_run, cdframe_unary
from libc.stdint cimport int64_t


cdef bint overflows(cdframe_unary operation, const cdframe_run* run, const double* z) noexcept nogil
cdef bint is_outside(
    const cdframe_atom* atom, const cdframe_run* run, const double* z, int64_t size, double* work
) noexcept nogil
cdef bint is_false_edge(
    const cdframe_atom* atom, const cdframe_run* run, double inside, double outside) noexcept nogil
cdef bint has_overflowed() noexcept nogil
cdef double continued_slope(
    const cdframe_atom* atom, const cdframe_run* run, double z) noexcept nogil
cdef double continued(
    cdframe_unary operation, const cdframe_run* run, double z, double given) noexcept nogil
