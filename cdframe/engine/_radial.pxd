from libc.stdint cimport int64_t


cdef void diagonalise(double* h, int64_t n, double* vectors, double* values) noexcept nogil
cdef void minimise_with_norm(
    const double* vectors, const double* values, int64_t n, const double* b, double weight,
    double* x, double* work) noexcept nogil
