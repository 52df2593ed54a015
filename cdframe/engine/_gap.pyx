"""The parts of a duality gap, without making a vector as long as x."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, new_doubles, norm, spread, vector_data
from cdframe.atoms._terms cimport Terms

cnp.import_array()


def gap_at_scale(Terms g, x, gradient, q, double scale, exempt):
    """Return (gap, fall) at u = scale * (q - gradient) - q, over the pieces not marked exempt.

    If u lies in the domain of g*, `fall` is zero and `gap` is g(x) + g*(u) - <u, x>. Otherwise
    `fall` is the step of Newton's method on the distance to that domain, which is convex in the
    scale; it is infinite if a smaller scale comes no nearer.
    """
    cdef int64_t chunk = max(g.widest, 256), first = 0, last, entry, low, width
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef Spread linear = spread(q, g.size)
    cdef char* skip = NULL if exempt is None else <char*>vector_data(exempt, cnp.NPY_BOOL, g.count)
    space = new_doubles(g.work_size + 4 * chunk)
    cdef double* pull = doubles(space, len(space))
    cdef double* u = pull + chunk
    cdef double* excess = u + chunk
    cdef double* gaps = excess + chunk
    cdef double gap = 0, fall = 0, distance, rate
    with nogil:
        while first < g.count:
            last, entry = min(first + chunk // g.widest, g.count), g.first(first)
            for i in range(g.first(last) - entry):
                pull[i] = at(linear, entry + i) - slope[entry + i]
                u[i] = scale * pull[i] - at(linear, entry + i)
            g.fenchel_young_range(first, last, point + entry, u, False, excess, gaps, gaps + chunk)
            for i in range(g.first(last) - entry):
                excess[i] = u[i] - excess[i]
            for piece in range(first, last):
                if skip != NULL and skip[piece]:
                    continue
                low, width = g.first(piece) - entry, g.first(piece + 1) - g.first(piece)
                gap += 0 if gaps[piece - first] < 0 else gaps[piece - first]  # NaN stays
                distance, rate = norm(excess + low, width), 0
                if distance > 16 * DBL_EPSILON * norm(u + low, width):
                    for i in range(low, low + width):
                        rate += excess[i] / distance * pull[i]
                    fall = max(fall, distance / rate if rate > 0 else INFINITY, DBL_MIN)
            first = last
    return gap, fall


def fenchel_young_gap(Terms f, z, duals):
    """f(z) + f*(u) - <u, z> at u = duals. It is infinite outside the domain of f*."""
    nearest, gaps = f.fenchel_young(z, duals)
    cdef double* u = doubles(duals, f.size)
    cdef double* near = doubles(nearest, f.size)
    cdef double* gap = doubles(gaps, f.count)
    cdef double total = 0
    cdef int64_t first, end
    for piece in range(f.count):
        first, end = f.first(piece), f.first(piece + 1)
        for i in range(first, end):
            if near[i] != u[i] and (
                    fabs(near[i] - u[i]) > 16 * DBL_EPSILON * norm(u + first, end - first)):
                return INFINITY
        total += gap[piece]
    return 0.0 if total < 0 else total  # NaN stays
