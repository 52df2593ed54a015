"""A Newton step that respects bounds: the active-set method on one Cholesky factor."""

cimport numpy as cnp
from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from cdframe.base._arrays cimport doubles, integers, new_doubles, new_zeros

import numpy as np

cnp.import_array()


cdef inline double dot(const double* u, const double* v, int64_t n) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef int64_t j = 0
    while j + 4 <= n:
        a += u[j] * v[j]
        b += u[j + 1] * v[j + 1]
        c += u[j + 2] * v[j + 2]
        d += u[j + 3] * v[j + 3]
        j += 4
    while j < n:
        a += u[j] * v[j]
        j += 1
    return a + b + c + d


cdef void solve_transposed(const double* r, int64_t stride, int64_t n, double* v) noexcept nogil:
    """v = R'^-1 v, for an upper triangular R stored by rows."""
    cdef double factor
    for i in range(n):
        factor = v[i] = v[i] / r[i * stride + i]
        for j in range(i + 1, n if factor != 0 else 0):
            v[j] -= factor * r[i * stride + j]


cdef void solve(const double* r, int64_t stride, int64_t n, double* v) noexcept nogil:
    """v = (R'R)^-1 v."""
    solve_transposed(r, stride, n, v)
    for i in range(n - 1, -1, -1):
        v[i] = (v[i] - dot(r + i * stride + i + 1, v + i + 1, n - i - 1)) / r[i * stride + i]


cdef void append(
    double* r, int64_t stride, int64_t n, double* column, double diagonal, double ridge
) noexcept nogil:
    """Give the factor one more variable, with this column of the Hessian, which is destroyed."""
    solve_transposed(r, stride, n, column)
    for i in range(n):
        r[i * stride + n] = column[i]
    r[n * stride + n] = sqrt(max(diagonal - dot(column, column, n), 0.0) + ridge)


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


cdef struct Box:
    int64_t size
    const double* hessian
    const double* gradient
    const double* low
    const double* high


cdef int64_t most_eager(
    const Box* box, const int64_t* pinned, int64_t count, const double* d, double* pull
) noexcept nogil:
    """The place of the pinned variable that would gain most by leaving its bound, or -1.

    `pull` is left holding minus its partial derivative.
    """
    cdef int64_t best = -1, j
    cdef double top = 0, force
    for k in range(count):
        j = pinned[k]
        force = -box.gradient[j] - dot(box.hessian + j * box.size, d, box.size)
        if (d[j] < box.high[j] if force > 0 else d[j] > box.low[j]) and (
                fabs(force) > 1e-9 * fabs(box.gradient[j])
                and force * force > top * box.hessian[j * box.size + j]):
            best, top, pull[0] = k, force * force / box.hessian[j * box.size + j], force
    return best


def solve_factored(factor, target):
    """(R'R)^-1 target, for an upper triangular R in C order."""
    cdef int64_t size = len(target)
    flat, result = factor.reshape(-1), target.copy()
    solve(doubles(flat, size * size), size, size, doubles(result, size))
    return result


def bounded_step(hessian, gradient, lower, upper, start, factor, ridges, int64_t max_pivots):
    """Lower <gradient, d> + d' hessian d / 2 within lower <= d <= upper, and return d.

    The variables `start` are free at first, and `factor` is the upper Cholesky factor of their
    Hessian. The others are pinned at zero. The step walks toward the minimiser; it pins a variable
    that meets a bound, and at the minimiser frees one that pulls away from its bound.
    """
    cdef int64_t size = len(gradient), n = len(start), place, j
    step, rest, direction = new_zeros(size), new_doubles(size + 1), new_doubles(size)
    triangle, pinned = np.empty((size, size)), np.ones(size, np.bool_)
    triangle[:n, :n], rest[:n], pinned[start] = factor, -gradient[start], False
    order = np.concatenate((start, pinned.nonzero()[0]))  # the free variables come first
    flat, flat_hessian = triangle.reshape(-1), hessian.reshape(-1)
    cdef Box box = Box(
        size, doubles(flat_hessian, size * size), doubles(gradient, size), doubles(lower, size),
        doubles(upper, size))
    cdef double* r = doubles(flat, size * size)
    cdef double* ridge = doubles(ridges, size)
    cdef double* d = doubles(step, size)
    cdef double* pull = doubles(rest, size + 1)
    cdef double* p = doubles(direction, size)
    cdef int64_t* free = integers(order, size)
    cdef double length, bound
    with nogil:
        for _ in range(max_pivots + 1):
            memmove(p, pull, n * sizeof(double))
            solve(r, size, n, p)
            length, place = 1, -1
            for i in range(n):
                bound = box.high[free[i]] if p[i] > 0 else box.low[free[i]]
                if p[i] != 0 and (bound - d[free[i]]) / p[i] < length:
                    length, place = max((bound - d[free[i]]) / p[i], 0.0), i
            for i in range(n):
                d[free[i]] += length * p[i]
                pull[i] *= 1 - length
            if place >= 0:
                j, n = free[place], n - 1
                d[j] = box.high[j] if p[place] > 0 else box.low[j]
                remove(r, size, n + 1, place)
                memmove(pull + place, pull + place + 1, (n - place) * sizeof(double))
                memmove(free + place, free + place + 1, (n - place) * sizeof(int64_t))
                free[n] = j
            else:
                place = most_eager(&box, free + n, size - n, d, pull + n)
                if place < 0:
                    break
                j = free[n + place]
                free[n + place], free[n] = free[n], j
                for i in range(n):
                    p[i] = box.hessian[j * size + free[i]]
                append(r, size, n, p, box.hessian[j * size + j], ridge[j])
                n += 1
    return step
