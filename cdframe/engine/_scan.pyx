"""Finds the few pieces that need attention, without making a vector of floats as long as x."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, new_doubles, spread
from cdframe.atoms._terms cimport Terms

import numpy as np

cnp.import_array()


cdef int64_t SEARCHED_AHEAD = 32  # in one vector, where another may end the run at once


# An interval known to lie in the subdifferential at zero of one atom with one set of parameters.
cdef struct Known:
    int64_t label, start
    double low, high


cdef inline bint entry_rests(
    Terms g, int64_t piece, double u, double unit, Known* known, double* work
) noexcept nogil:
    """Subdifferentials are convex, so most answers follow from earlier ones without a call."""
    cdef double y = u * unit
    if known.low <= y <= known.high:
        return True
    if g.prox_entry(piece, piece, u, 1, work) != 0:
        return False
    known.low, known.high = min(known.low, y), max(known.high, y)
    return True


cdef inline int64_t equal_until(Spread v, int64_t first, int64_t end) noexcept nogil:
    for j in range(first + 1, end if v.stride else 0):
        if v.data[j] != v.data[first]:
            return j
    return end


cdef int64_t run_end(Terms g, Spread q, int64_t first, int64_t end) noexcept nogil:
    """Where the pieces stop being one function."""
    if g.weights.stride + g.scales.stride + q.stride + (g.label_stride | g.start_stride) > 1:
        end = min(end, first + SEARCHED_AHEAD)
    end = equal_until(g.scales, first, equal_until(g.weights, first, equal_until(q, first, end)))
    for j in range(first + 1, end if g.label_stride | g.start_stride else 0):
        if (g.label[j * g.label_stride] != g.label[first * g.label_stride]
                or g.start[j * g.start_stride] != g.start[first * g.start_stride]):
            return j
    return end


cdef void scan_entries(
    Terms g, int64_t first, int64_t end, const double* x, const double* gradient, Spread q,
    double stretch, char* candidate, double* work,
) noexcept nogil:
    cdef Known known = Known(-1, -1, 0, 0)
    cdef double unit, near, weight, low, high, below, above
    cdef bint near_rests, stirs
    cdef int64_t kind, start = first, stop
    while start < end:
        stop, weight, near = run_end(g, q, start, end), at(g.weights, start), -at(q, start)
        unit = 1 / (at(g.scales, start) * (weight if weight else 1))
        kind = 2 * g.label[start * g.label_stride] + (weight == 0)
        if kind != known.label or g.start[start * g.start_stride] != known.start:
            known = Known(kind, g.start[start * g.start_stride], INFINITY, -INFINITY)
        near_rests = entry_rests(g, start, near, unit, &known, work)
        # In this run, gradients in low..high are quiet, and those outside below..above are not.
        low, high, below, above = INFINITY, -INFINITY, -INFINITY, INFINITY
        for j in range(start, stop):
            if (x[j] == 0) & (low <= gradient[j]) & (gradient[j] <= high):
                continue
            stirs = (x[j] != 0) | (gradient[j] <= below) | (gradient[j] >= above)
            candidate[j - first] = stirs or not near_rests or not entry_rests(
                g, j, near - stretch * (gradient[j] + near), unit, &known, work)
            if not candidate[j - first]:
                low, high = min(low, gradient[j]), max(high, gradient[j])
            elif not stirs and gradient[j] > -near:
                above = gradient[j]
            elif not stirs:
                below = gradient[j]
        start = stop


cdef void scan_blocks(
    Terms g, int64_t first, int64_t end, const double* x, const double* gradient, Spread q,
    double stretch, char* candidate, double* work,
) noexcept nogil:
    cdef int64_t chunk = max(g.widest, 256), last, entry, size
    cdef double* ones = work + g.work_size
    cdef double* probe = ones + chunk
    cdef double* moved = probe + chunk
    cdef double share
    cdef bint stirs
    for i in range(chunk):
        ones[i] = 1
    while first < end:
        last, entry = min(first + chunk // g.widest, end), g.first(first)
        size = g.first(last) - entry
        for stretched in range(2):  # Cython before 3.3 cannot walk a tuple without the GIL
            share = stretch if stretched else 0
            for i in range(size):
                probe[i] = (share - 1) * at(q, entry + i) - share * gradient[entry + i]
            g.prox_range(first, last, probe, ones, moved, work)
            for piece in range(first, last):
                stirs = False
                for i in range(g.first(piece), g.first(piece + 1)):
                    stirs |= (x[i] != 0) | (moved[i - entry] != 0)
                candidate[piece - first] |= stirs
        candidate, first = candidate + last - first, last


def candidate_pieces(Terms g, int64_t first, int64_t end, x, gradient, q, double stretch):
    """Those of the pieces first..end that are not quiet.

    A quiet piece is zero, and its subdifferential there holds -q - s * (gradient - q) for every s
    between 0 and `stretch`. Being convex, it does if it holds both ends.
    """
    if g.shifts.stride or g.shifts.data[0] != 0:  # a shift could swallow the probe in rounding
        return np.arange(first, end)
    cdef double* point = doubles(x, g.size)
    cdef double* slope = doubles(gradient, g.size)
    cdef Spread linear = spread(q, g.size)
    cdef cnp.npy_intp count = end - first
    cdef cnp.ndarray flags = cnp.PyArray_ZEROS(1, &count, cnp.NPY_BOOL, 0)
    cdef char* candidate = <char*>cnp.PyArray_DATA(flags)
    space = new_doubles(g.work_size + 3 * max(g.widest, 256))
    cdef double* work = doubles(space, len(space))
    with nogil:
        if g.widest == 1:
            scan_entries(g, first, end, point, slope, linear, stretch, candidate, work)
        else:
            scan_blocks(g, first, end, point, slope, linear, stretch, candidate, work)
    pieces = cnp.PyArray_Nonzero(flags)[0]
    return first + pieces if first else pieces


def is_zero(v):
    cdef int64_t size = len(v)
    cdef double* entry = doubles(v, size)
    for i in range(size):
        if entry[i] != 0:
            return False
    return True


def is_constant(v):
    cdef int64_t size = len(v)
    cdef double* entry = doubles(v, size)
    for i in range(size):
        if entry[i] != entry[0]:
            return False
    return True


def copy_support(source, target):
    """Into zeros, whose untouched pages then take no memory."""
    cdef int64_t size = len(source)
    cdef double* entry = doubles(source, size)
    cdef double* out = doubles(target, size)
    for i in range(size):
        if entry[i] != 0:
            out[i] = entry[i]


def weighted_one_norm(weights, v):
    cdef int64_t size = len(v)
    cdef double* entry = doubles(v, size)
    cdef double* weight = doubles(weights, size)
    cdef double total = 0
    for i in range(size):
        total += weight[i] * fabs(entry[i])
    return total
