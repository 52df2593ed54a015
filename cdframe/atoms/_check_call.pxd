from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_binary, cdframe_run, cdframe_unary


cdef bint has_overflowed(const double* out, int64_t n) noexcept nogil
cdef void forget_overflows() noexcept nogil
cdef double roundoff(
    cdframe_unary operation, const cdframe_run* run, const double* x, int64_t n, int64_t results,
    double* work,
    cdframe_binary prox=*, const double* step=*) noexcept nogil
