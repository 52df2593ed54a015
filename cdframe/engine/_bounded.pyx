"""A Newton step that respects bounds, by pinning the variables that reach them."""

cimport numpy as cnp
from libc.math cimport hypot
from libc.stdint cimport int64_t
from libc.string cimport memmove

from cdframe._arrays cimport doubles, integers, new_doubles, new_zeros

import numpy as np

cnp.import_array()


cdef void solve(const double* r, int64_t stride, int64_t n, double* v) noexcept nogil:
    """v = (R'R)^-1 v, for an upper triangular R stored by rows."""
    cdef const double* row
    cdef double factor, a, b, c, d
    cdef int64_t j
    for i in range(n):
        row = r + i * stride
        factor = v[i] = v[i] / row[i]
        for j in range(i + 1, n):
            v[j] -= factor * row[j]
    for i in range(n - 1, -1, -1):
        row, j, a, b, c, d = r + i * stride, i + 1, 0, 0, 0, 0
        while j + 4 <= n:
            a += row[j] * v[j]
            b += row[j + 1] * v[j + 1]
            c += row[j + 2] * v[j + 2]
            d += row[j + 3] * v[j + 3]
            j += 4
        while j < n:
            a += row[j] * v[j]
            j += 1
        v[i] = (v[i] - (a + b + c + d)) / row[i]


cdef void remove(double* r, int64_t stride, int64_t n, int64_t column) noexcept nogil:
    """Take a variable out of the factor, and restore the triangle by Givens rotations."""
    cdef double* top
    cdef double* bottom
    cdef double length, c, s
    for i in range(n):
        top = r + i * stride + max(column, i - 1)
        memmove(top, top + 1, (n - 1 - max(column, i - 1)) * sizeof(double))
    for i in range(column, n - 1):
        top, bottom = r + i * stride, r + (i + 1) * stride
        length = hypot(top[i], bottom[i])
        c, s = top[i] / length, bottom[i] / length
        for j in range(i, n - 1):
            top[j], bottom[j] = c * top[j] + s * bottom[j], c * bottom[j] - s * top[j]


def bounded_step(factor, gradient, lower, upper, int64_t max_pins):
    """Lower <gradient, d> + |factor d|^2 / 2 within lower <= d <= upper.

    Walks toward the minimiser, and whenever a variable meets a bound pins it there and aims anew.
    `factor` is upper triangular and in C order; it is destroyed. Returns d and the count of pins.
    """
    cdef int64_t size = len(gradient), n = size, blocker, pins = 0
    step, rest, direction, order = new_zeros(n), -gradient, new_doubles(n), np.arange(n)
    flat = factor.reshape(-1)
    cdef double* r = doubles(flat, n * n)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    cdef double* d = doubles(step, n)
    cdef double* pull = doubles(rest, n)
    cdef double* p = doubles(direction, n)
    cdef int64_t* free = integers(order, n)
    cdef double length, bound
    with nogil:
        while n:
            memmove(p, pull, n * sizeof(double))
            solve(r, size, n, p)
            length, blocker = 1, -1
            for i in range(n):
                bound = high[free[i]] if p[i] > 0 else low[free[i]]
                if p[i] != 0 and (bound - d[free[i]]) / p[i] < length:
                    length, blocker = max((bound - d[free[i]]) / p[i], 0.0), i
            for i in range(n):
                d[free[i]] += length * p[i]
                pull[i] *= 1 - length
            if blocker < 0:
                break
            d[free[blocker]] = high[free[blocker]] if p[blocker] > 0 else low[free[blocker]]
            pins += 1
            if pins > max_pins:
                break
            remove(r, size, n, blocker)
            n -= 1
            memmove(pull + blocker, pull + blocker + 1, (n - blocker) * sizeof(double))
            memmove(free + blocker, free + blocker + 1, (n - blocker) * sizeof(int64_t))
    return step, pins
