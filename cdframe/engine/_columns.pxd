cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t


cdef extern from "kernels.h" nogil:
    enum: CDF_GROUP

    ctypedef struct cdf_kernels:
        double (*dot)(const cdf_columns*, int64_t, const double*) noexcept nogil
        void (*dots)(const cdf_columns*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*add)(const cdf_columns*, int64_t, double, const double*, double*) noexcept nogil
        void (*squares)(
            const cdf_columns*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*dot_group)(const cdf_columns*, const int64_t*, int, const double*, int64_t,
                          double*, int) noexcept nogil
        void (*add_group)(const cdf_columns*, const int64_t*, int, const double*, int64_t,
                          double*, int) noexcept nogil
        void (*fetch)(const cdf_columns*, int64_t) noexcept nogil
        void (*add_squares)(const cdf_columns*, int64_t, double, double*) noexcept nogil
        int64_t (*unpack)(const cdf_columns*, int64_t, int64_t*, double*) noexcept nogil
        int (*inspect)(const cdf_columns*, int64_t, int64_t, uint8_t*) noexcept nogil

    ctypedef struct cdf_columns:
        const void* values
        const void* indices
        const void* start
        const void* stop
        bint narrow
        int64_t rows
        const cdf_kernels* kernels
        const int64_t* offsets
        int64_t stride


@cython.final
cdef class Columns:
    cdef cdf_columns c
    cdef readonly object values, indices, start, stop, offsets
    cdef readonly bint sparse
    cdef dict splits
    cdef readonly int64_t rows, count, nnz

    cpdef dots(self, int power, v, out, int64_t first, int64_t last)
    cpdef combine(self, int power, x, out, int64_t first, int64_t last)
    cdef int64_t between(
        self, int64_t j, int64_t first, int64_t last, int64_t* rows, double* entries
    ) noexcept nogil


# Up to CDF_GROUP vectors, `stride` apart.
cdef struct Group:
    const double* first
    int64_t count, length, stride


cdef double vector_dot(const double* u, const double* v, int64_t n) noexcept nogil
cdef void vector_add(double factor, const double* u, double* v, int64_t n) noexcept nogil
cdef void group_dot(Group lines, const double* v, int64_t width, double* out) noexcept nogil
cdef void group_add(const double* factors, Group lines, double* v, int64_t width) noexcept nogil
cpdef int64_t padded_width(int64_t count) noexcept
cdef along(v, double length, d)


cdef inline double dot(const cdf_columns* a, int64_t j, const double* v) noexcept nogil:
    return a.kernels.dot(a, j, v)


cdef inline void add(
    const cdf_columns* a, int64_t j, double factor, const double* w, double* v
) noexcept nogil:
    a.kernels.add(a, j, factor, w, v)


cdef inline bint fills_all_rows(const cdf_columns* a) noexcept nogil:
    return a.indices == NULL and a.offsets == NULL


cdef inline int64_t edge(const cdf_columns* a, const void* edges, int64_t j) noexcept nogil:
    return (<const int32_t*>edges)[j] if a.narrow else (<const int64_t*>edges)[j]


cdef inline int64_t length(const cdf_columns* a, int64_t j) noexcept nogil:
    return edge(a, a.stop, j) - edge(a, a.start, j)


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)


cdef inline void prefetch_edges(const cdf_columns* a, int64_t j) noexcept nogil:
    prefetch(<const char*>a.start + j * (4 if a.narrow else 8))
    prefetch(<const char*>a.stop + j * (4 if a.narrow else 8))
