"""One proximal step on every piece, and what it shows.

These run several times in each round, where NumPy's temporaries would cost more than the atoms.
"""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, new_doubles, norm, spread, vector_data
from cdframe.atoms._terms cimport Terms

import numpy as np

cnp.import_array()


cdef double flat(
    Terms g, int64_t piece, const double* x, const double* gradient, Spread q
) noexcept:
    cdef int64_t first = g.first(piece), width = g.first(piece + 1) - first
    cdef double scale = fabs(at(g.scales, piece)), push = 1e-6 * at(g.weights, piece) * scale
    push = max(push, norm(gradient + first, width))
    for j in range(first, first + width):
        push = max(push, 1e-3 * fabs(at(q, j)))
    return (push if push != 0 else scale) / (1e3 * (1 / scale + norm(x + first, width)))


def flat_curvature(Terms g, x, gradient, q):
    """A stand-in for a curvature of zero, whose steps can multiply x by a thousand. A gradient
    that is only what rounding leaves of the linear term q does not."""
    out = new_doubles(g.count)
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef double* target = doubles(out, g.count)
    cdef Spread linear = spread(q, g.size)
    for piece in range(g.count):
        target[piece] = flat(g, piece, point, slope, linear)
    return out


def step_curvature(Terms g, x, gradient, q, diagonal):
    """A positive curvature for each piece, given the Hessian's diagonal."""
    out = new_doubles(g.count)
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef double* entry = doubles(diagonal, g.size)
    cdef double* target = doubles(out, g.count)
    cdef Spread linear = spread(q, g.size)
    cdef double curvature, push, size
    cdef int64_t first, width
    for piece in range(g.count):
        first, width = g.first(piece), g.first(piece + 1) - g.first(piece)
        curvature = entry[first]
        if width > 1:
            for j in range(first + 1, first + width):
                curvature += entry[j]
            curvature /= width
        if not curvature > 0:
            curvature = flat(g, piece, point, slope, linear)
        # A step must not be lost in the rounding of a huge x, or its residual would read zero.
        push, size = 1e12 * norm(slope + first, width), norm(point + first, width)
        if push < curvature * size and push / size > 0:
            curvature = push / size
        target[piece] = curvature
    return out


def proximal_step(Terms g, x, gradient, curvature):
    """The prox of x - gradient / curvature, with the step 1 / curvature."""
    arguments, steps = new_doubles(g.size), new_doubles(g.count)
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef double* curvatures = doubles(curvature, g.count)
    cdef double* argument = doubles(arguments, g.size)
    cdef double* step = doubles(steps, g.count)
    for piece in range(g.count):
        step[piece] = 1 / curvatures[piece]
    for piece in range(g.count):
        for j in range(g.first(piece), g.first(piece + 1)):
            argument[j] = point[j] - step[piece] * slope[j]
    return g.prox(arguments, steps)


def step_scores(Terms g, x, stepped, curvature):
    """Return curvature * move for each entry, curvature * |move|^2 for each piece, and its sum."""
    residuals, scores = new_doubles(g.size), new_doubles(g.count)
    cdef double* point = doubles(x, g.size)
    cdef double* end = doubles(stepped, g.size)
    cdef double* curvatures = doubles(curvature, g.count)
    cdef double* residual = doubles(residuals, g.size)
    cdef double* score = doubles(scores, g.count)
    cdef double own, total = 0
    for piece in range(g.count):
        own = 0
        for j in range(g.first(piece), g.first(piece + 1)):
            residual[j] = curvatures[piece] * (end[j] - point[j])
            own += residual[j] * (end[j] - point[j])
        score[piece] = own
        total += own
    return residuals, scores, total


def step_estimate(Terms g, x, gradient, stepped, residual):
    """A first-order estimate of objective - optimum. It proves nothing."""
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef double* end = doubles(stepped, g.size)
    cdef double* rest = doubles(residual, g.size)
    cdef double bregman = g.value(x) - g.value(stepped), linear = 0, reach = 0, move
    for j in range(g.size):
        move = end[j] - point[j]
        linear += (slope[j] + rest[j]) * move
        reach += fabs(rest[j]) * (fabs(end[j]) + fabs(move))
    return (0 if bregman < linear else bregman - linear) + reach


def at_kink(Terms g, x, steps, push):
    """Mark the pieces that stay where they are under a small push to one side or the other."""
    marks, probes = np.zeros(g.count, np.bool_), new_doubles(g.size)
    cdef double* point = doubles(x, g.size)
    cdef double* step = doubles(steps, g.count)
    cdef double* force = doubles(push, g.size)
    cdef double* probe = doubles(probes, g.size)
    cdef char* stays = <char*>vector_data(marks, cnp.NPY_BOOL, g.count)
    cdef double* end
    cdef double side, length, own
    cdef int64_t first, last
    cdef bint still
    for side in (1.0, -1.0):
        for piece in range(g.count):
            first, last = g.first(piece), g.first(piece + 1)
            length = 1e-6 * step[piece] * norm(force + first, last - first)
            for j in range(first, last):
                own = length + 1e-9 * fabs(point[j])
                probe[j] = point[j] + side * (own if own != 0 else 1e-150)
        moved = g.prox(probes, steps)
        end = doubles(moved, g.size)
        for piece in range(g.count):
            still = True
            for j in range(g.first(piece), g.first(piece + 1)):
                still &= end[j] == point[j]
            stays[piece] |= still
    return marks
