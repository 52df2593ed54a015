"""Finds the few pieces that need attention, without making a vector as long as x."""

cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe._arrays cimport Spread, at, doubles, new_doubles, spread
from cdframe.atoms._terms cimport Terms

import numpy as np

cnp.import_array()


def live_pieces(Terms g, x, gradient, q, double stretch):
    """The pieces that are not quiet.

    A quiet piece is zero, and its subdifferential there holds -q - s * (gradient - q) for every s
    between 0 and `stretch`. Being convex, it does if it holds both ends.
    """
    if g.shifts.stride or g.shifts.data[0] != 0:  # a shift could swallow the probe in rounding
        return np.arange(g.count)
    cdef int64_t chunk = max(g.widest, 256), first = 0, last, entry, size
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef Spread linear = spread(q, g.size)
    cdef cnp.ndarray flags = np.zeros(g.count, np.bool_)
    cdef char* live = <char*>cnp.PyArray_DATA(flags)
    vectors = new_doubles(4 * chunk + g.work_size)
    cdef double* ones = doubles(vectors, len(vectors))
    cdef double* probe = ones + chunk
    cdef double* near = probe + chunk
    cdef double* far = near + chunk
    with nogil:
        for i in range(chunk):
            ones[i] = 1
        while first < g.count:
            last, entry = min(first + chunk // g.widest, g.count), g.first(first)
            size = g.first(last) - entry
            for i in range(size):
                probe[i] = -at(linear, entry + i)
            g.prox_range(first, last, probe, ones, near, far + chunk)
            for i in range(size):
                probe[i] -= stretch * (slope[entry + i] + probe[i])
            g.prox_range(first, last, probe, ones, far, far + chunk)
            if g.widest == 1:
                for i in range(size):
                    live[first + i] = (point[entry + i] != 0) | (near[i] != 0) | (far[i] != 0)
            else:
                for piece in range(first, last):
                    for i in range(g.first(piece) - entry, g.first(piece + 1) - entry):
                        live[piece] |= (point[entry + i] != 0) | (near[i] != 0) | (far[i] != 0)
            first = last
    return flags.nonzero()[0]
