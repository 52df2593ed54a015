from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from cdframe_atom cimport cdframe_atom, cdframe_run


# Consecutive pieces that one call to one atom can cover.
cdef struct Batch:
    const cdframe_atom* atom
    cdframe_run run
    int64_t size  # entries
    bint bare     # the weight is zero: only the atom's domain counts


cdef enum:
    WORK_VECTORS = 4  # `work` holds this many vectors of the batch's size


cdef inline int64_t offset(const Batch* batch, int64_t k) noexcept nogil:
    return k if batch.atom.elementwise else batch.run.edges[k] - batch.run.edges[0]


cdef inline bint all_finite(const double* x, int64_t n) noexcept nogil:
    """Only a full exponent carries into the sign's place. Unlike a comparison, this vectorises."""
    cdef uint64_t bits, carried = 0
    for i in range(n):
        memcpy(&bits, x + i, sizeof(double))
        carried |= (bits << 1 >> 1) + (<uint64_t>1 << 52)
    return not carried >> 63


cdef inline Batch single(const Batch* batch, int64_t k) noexcept nogil:
    cdef Batch piece = batch[0]
    cdef int64_t first = offset(batch, k)
    piece.run.count = 1
    piece.run.params += first * batch.run.stride
    piece.size = offset(batch, k + 1) - first
    if not batch.atom.elementwise:
        piece.run.edges += k
    return piece


cdef void value(const Batch* batch, const double* z, double* out, double* work) noexcept nogil
cdef void gradient(const Batch* batch, const double* z, double* out) noexcept nogil
cdef double value_nearby(
    const Batch* piece, const double* z, double reach, double* work) noexcept nogil
cdef void curvature(
    const Batch* batch, const double* z, const double* slope, double* out, double* work
) noexcept nogil
cdef void prox(const Batch* batch, const double* z, const double* step, double* out) noexcept nogil
cdef void prox_conjugate(
    const Batch* batch, const double* y, const double* step, double* out, double* work
) noexcept nogil
cdef void project(const Batch* batch, const double* z, double* out) noexcept nogil
cdef void fenchel_young(
    const Batch* batch, const double* z, const double* y, bint exact, double* near, double* gaps,
    double* work) noexcept nogil
cdef void pinned(
    const Batch* batch, const double* z, const double* y, const double* radius, double* out,
    double* work) noexcept nogil
