"""Products with the derivative of a prox, from differences."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from cdframe.base._arrays cimport doubles, new_doubles
from cdframe.atoms._terms cimport Terms

cnp.import_array()

PROX_PROBE = 2.0 ** -24  # relative: it crosses few kinks, and leaves half the digits of a slope
cdef double PROBE = PROX_PROBE
cdef double LEAST_SLOPE = 1e-8  # differences cannot tell a smaller one from zero


cdef bint differentiate(
    Terms g, int64_t piece, const double* v, double step, double* jacobian, double* work
) noexcept nogil:
    """Write the derivative of the piece's prox at v, unless it is zero. Return True if not."""
    cdef int64_t width = g.first(piece + 1) - g.first(piece)
    cdef double* probe = work + g.work_size
    cdef double* here = probe + width
    cdef double size = 0
    cdef bint moves = False
    g.prox_piece(piece, v, step, here, work)
    for i in range(width):
        size += PROBE * (fabs(v[i]) + fabs(here[i]))
    for i in range(width):  # one irregular probe shows whether the piece rests
        probe[i] = v[i] + size * (0.5 + 1.0 / (i + 1.3))
    g.prox_piece(piece, probe, step, jacobian, work)
    for i in range(width):
        moves |= jacobian[i] != here[i]
    memcpy(probe, v, width * sizeof(double))
    for i in range(width if moves else 0):
        probe[i] += size
        g.prox_piece(piece, probe, step, jacobian + i * width, work)
        probe[i] = v[i]
        for k in range(width):
            jacobian[i * width + k] = (jacobian[i * width + k] - here[k]) / size
    return moves


cdef bint peel(double* jacobian, int64_t width, double* factor) noexcept nogil:
    """One step of Cholesky's method, at the largest pivot. Return whether there was one."""
    cdef int64_t pivot = 0
    for i in range(width):
        if jacobian[i * width + i] > jacobian[pivot * width + pivot]:
            pivot = i
    if not jacobian[pivot * width + pivot] > LEAST_SLOPE:
        return False
    cdef double share = 0.5 / sqrt(jacobian[pivot * width + pivot])
    for i in range(width):
        factor[i] = share * (jacobian[pivot * width + i] + jacobian[i * width + pivot])
    for i in range(width):
        for k in range(width):
            jacobian[i * width + k] -= factor[i] * factor[k]
    for i in range(width):
        jacobian[pivot * width + i] = jacobian[i * width + pivot] = 0
    return True


def prox_derivative_root(Terms g, v, steps, matrix, out):
    """Return R, as the first rows of `out`, such that R'R = matrix' @ (step * J) @ matrix.

    J is the derivative of the prox at v. Both matrices are in C order, and have one shape.
    """
    cdef int64_t columns = matrix.shape[1], kept = 0, first, width, piece, k, c
    flat, products = matrix.reshape(-1), out.reshape(-1)
    space = new_doubles(g.widest * (g.widest + 3) + g.work_size)
    cdef double* point = doubles(v, g.size)
    cdef double* step = doubles(steps, g.count)
    cdef double* source = doubles(flat, g.size * columns)
    cdef double* target = doubles(products, g.size * columns)
    cdef double* jacobian = doubles(space, len(space))
    cdef double* factor = jacobian + g.widest * g.widest
    cdef double share
    with nogil:
        for piece in range(g.count):
            first, width = g.first(piece), g.first(piece + 1) - g.first(piece)
            if not differentiate(g, piece, point + first, step[piece], jacobian, factor + g.widest):
                continue
            for _ in range(width):
                if not peel(jacobian, width, factor):
                    break
                memset(target, 0, columns * sizeof(double))
                for k in range(width):
                    share = sqrt(step[piece]) * factor[k]
                    for c in range(columns if share != 0 else 0):
                        target[c] += share * source[(first + k) * columns + c]
                target, kept = target + columns, kept + 1
    return out[:kept]
