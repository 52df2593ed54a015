"""The Euclidean norm of a block as a smooth atom, which it is everywhere but at zero."""

from libc.stdint cimport int64_t, uintptr_t

from cdframe_atom cimport (
    CDFRAME_ABI_VERSION, CDFRAME_FINITE, CDFRAME_HOMOGENEOUS, CDFRAME_NONNEGATIVE, CDFRAME_RADIAL,
    cdframe_atom, cdframe_run)

from cdframe.atoms._table cimport Table
from cdframe.base._arrays cimport norm


cdef inline double open_block(
    const cdframe_run* run, int64_t k, const double* x, int64_t* first, int64_t* last
) noexcept nogil:
    """Set the block's entries, and return its norm."""
    first[0], last[0] = run.edges[k] - run.edges[0], run.edges[k + 1] - run.edges[0]
    return norm(x + first[0], last[0] - first[0])


cdef void value(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdef int64_t first, last
    for k in range(run.count):
        out[k] = open_block(run, k, x, &first, &last)


cdef void gradient(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdef int64_t first, last
    cdef double size
    for k in range(run.count):
        size = open_block(run, k, x, &first, &last)
        for i in range(first, last):
            out[i] = x[i] / size if size > 0 else 0


cdef void curvature(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdef int64_t first, last
    cdef double size
    for k in range(run.count):
        size = open_block(run, k, x, &first, &last)
        for i in range(first, last):
            out[i] = (1 - (x[i] / size) ** 2) / size if size > 0 else 0


cdef void hessian_product(
    const cdframe_run* run, const double* x, const double* d, double* out
) noexcept nogil:
    cdef int64_t first, last
    cdef double size, along
    for k in range(run.count):
        size, along = open_block(run, k, x, &first, &last), 0
        for i in range(first, last):
            along += x[i] / size * d[i]
        for i in range(first, last):
            out[i] = (d[i] - along * x[i] / size) / size if size > 0 else 0


cdef void prox(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    cdef int64_t first, last
    cdef double size
    for k in range(run.count):
        size = open_block(run, k, x, &first, &last)
        for i in range(first, last):
            out[i] = x[i] * (1 - step[k] / size) if size > step[k] else 0


cdef cdframe_atom atom
atom.abi_version, atom.name = CDFRAME_ABI_VERSION, "smooth_norm"
atom.traits = CDFRAME_FINITE | CDFRAME_HOMOGENEOUS | CDFRAME_NONNEGATIVE | CDFRAME_RADIAL
atom.value, atom.gradient, atom.curvature = value, gradient, curvature
atom.hessian_product, atom.prox = hessian_product, prox

SMOOTH_NORM = Table(<uintptr_t>&atom, None, trusted=True)
