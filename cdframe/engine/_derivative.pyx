"""Products with the derivative of a prox, from differences."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from cdframe._arrays cimport doubles, integers, new_doubles, new_integers
from cdframe.atoms._terms cimport Terms

cnp.import_array()

cdef double PROBE = 2.0 ** -24


def prox_derivative_times(Terms g, v, steps, matrix):
    """Return the rows of step * J @ matrix that are not zero, after their indices.

    J is the derivative of the prox at v, and `matrix` is in C order.
    """
    cdef int64_t columns = matrix.shape[1], kept = 0, first, width, piece, i, k, c
    flat = matrix.reshape(-1)
    indices, products = new_integers(g.size), new_doubles(g.size * columns)
    space = new_doubles(g.work_size + 3 * g.widest)
    cdef double* point = doubles(v, g.size)
    cdef double* step = doubles(steps, g.count)
    cdef double* source = doubles(flat, g.size * columns)
    cdef double* target = doubles(products, g.size * columns)
    cdef int64_t* index = integers(indices, g.size)
    cdef double* probe = doubles(space, len(space))
    cdef double* here = probe + g.widest
    cdef double* there = here + g.widest
    cdef double* work = there + g.widest
    cdef double size, slope
    cdef bint moves
    with nogil:
        for piece in range(g.count):
            first, width = g.first(piece), g.first(piece + 1) - g.first(piece)
            g.prox_piece(piece, point + first, step[piece], here, work)
            size, moves = 0, False
            for i in range(width):
                size += PROBE * (fabs(point[first + i]) + fabs(here[i]))
            for i in range(width):  # one irregular probe shows whether the piece rests
                probe[i] = point[first + i] + size * (0.5 + 1.0 / (i + 1.3))
            g.prox_piece(piece, probe, step[piece], there, work)
            for i in range(width):
                moves |= there[i] != here[i]
            if not moves:
                continue
            memcpy(probe, point + first, width * sizeof(double))
            for i in range(width):  # J is symmetric, so a column of it is a row
                probe[i] += size
                g.prox_piece(piece, probe, step[piece], there, work)
                probe[i], index[kept] = point[first + i], first + i
                memset(target, 0, columns * sizeof(double))
                for k in range(width):
                    slope = step[piece] * (there[k] - here[k]) / size
                    for c in range(columns):
                        target[c] += slope * source[(first + k) * columns + c]
                target, kept = target + columns, kept + 1
    return indices[:kept], products[:kept * columns].reshape(kept, columns)
