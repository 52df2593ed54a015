"""A Cholesky factor that gains and loses variables (Golub and Van Loan, section 6.5)."""

cimport cython
cimport numpy as cnp
from libc.math cimport hypot, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from cdframe.base._arrays cimport doubles, integers, new_doubles, new_integers, new_zeros
from cdframe.engine._columns cimport (
    CDF_GROUP, Group, group_add, group_dot, padded_width, vector_dot)

import numpy as np

cnp.import_array()


def add_to_diagonal(cnp.ndarray matrix not None, vector, double factor):
    cdef int64_t n = len(vector)
    if not (cnp.PyArray_ISONESEGMENT(matrix) and cnp.PyArray_ISWRITEABLE(matrix)
            and cnp.PyArray_TYPE(matrix) == cnp.NPY_FLOAT64 and cnp.PyArray_SIZE(matrix) == n * n):
        raise ValueError("the engine was given a matrix of the wrong type, layout or size")
    cdef double* entries = <double*>cnp.PyArray_DATA(matrix)
    cdef double* own = doubles(vector, n)
    for i in range(n):
        entries[i * (n + 1)] += factor * own[i]


@cython.final
cdef class Cholesky:
    """An upper triangular R, by rows, with R'R the Hessian on the variables `order`.

    Vectors that go in or come out cover all variables, and `order` indexes them.
    """

    cdef object triangle, places
    cdef double* r
    cdef int64_t* place
    cdef int64_t capacity
    cdef readonly int64_t size

    def __init__(self, factor=None):
        """Of no variables, or of all those of an upper triangular array."""
        cdef int64_t size = 0 if factor is None else len(factor)
        self.reserve(size)
        if size:
            self.triangle[:size, :size], self.places[:size] = factor, np.arange(size)
        self.size = size

    cdef int reserve(self, int64_t size) except -1:
        if size < self.capacity:
            return 0
        self.capacity = size + size // 4 + 16
        triangle, places = np.empty((self.capacity, self.capacity)), new_integers(self.capacity)
        if self.size:
            triangle[:self.size, :self.size] = self.triangle[:self.size, :self.size]
            places[:self.size] = self.places[:self.size]
        self.triangle, self.places = triangle, places
        self.r, self.place = <double*>cnp.PyArray_DATA(triangle), integers(places, self.capacity)

    @property
    def order(self):
        return self.places[:self.size]

    cdef int check(self, int64_t count) except -1:
        for i in range(self.size):
            if not 0 <= self.place[i] < count:
                raise IndexError(f"the factor has the variable {self.place[i]} among {count}")

    cdef inline Group beyond(self, int64_t first, int64_t end) noexcept nogil:
        """These rows, to the right of their own triangle."""
        cdef const double* corner = self.r + first * self.capacity + end
        return Group(corner, end - first, self.size - end, self.capacity)

    cdef void forward(self, double* v, int64_t width, double* work) noexcept nogil:
        """v = R'^-1 v, for `width` vectors side by side. `work` holds CDF_GROUP entries of each."""
        cdef const double* row
        cdef int64_t first = 0, end
        while first < self.size:
            end = min(first + CDF_GROUP, self.size)
            for i in range(first, end):
                row = self.r + i * self.capacity
                for k in range(width):
                    v[i * width + k] /= row[i]
                    work[(i - first) * width + k] = -v[i * width + k]
                    for j in range(i + 1, end):
                        v[j * width + k] -= row[j] * v[i * width + k]
            group_add(work, self.beyond(first, end), v + end * width, width)
            first = end

    cdef void backward(self, double* v, int64_t width, double* work) noexcept nogil:
        """v = R^-1 v, likewise."""
        cdef const double* row
        cdef int64_t first, end = self.size
        cdef double rest
        while end > 0:
            first = max(end - CDF_GROUP, 0)
            group_dot(self.beyond(first, end), v + end * width, width, work)
            for i in range(end - 1, first - 1, -1):
                row = self.r + i * self.capacity
                for k in range(width):
                    rest = v[i * width + k] - work[(i - first) * width + k]
                    for j in range(i + 1, end):
                        rest -= row[j] * v[j * width + k]
                    v[i * width + k] = rest / row[i]
            end = first

    cdef cnp.ndarray gathered(self, vectors, int64_t count, int64_t width):
        """The factor's own rows of `count` vectors, padded to the width, and work space."""
        self.check(len(vectors) // count)
        own = new_zeros((self.size + CDF_GROUP) * width)
        cdef double* source = doubles(vectors, len(vectors))
        cdef double* target = doubles(own, len(own))
        for i in range(self.size):
            for k in range(count):
                target[i * width + k] = source[self.place[i] * count + k]
        return own

    def solve(self, target, int64_t count=1):
        """(R'R)^-1 target, with zeros for the variables that the factor lacks. The flat target
        holds `count` vectors side by side."""
        cdef int64_t width = padded_width(count)
        own, out = self.gathered(target, count, width), new_zeros(len(target))
        cdef double* v = doubles(own, len(own))
        cdef double* result = doubles(out, len(out))
        with nogil:
            self.forward(v, width, v + self.size * width)
            self.backward(v, width, v + self.size * width)
            for i in range(self.size):
                for k in range(count):
                    result[self.place[i] * count + k] = v[i * width + k]
        return out

    def append(self, int64_t variable, column, double diagonal, double ridge):
        """Add a variable, with its column of the Hessian. Its pivot is at least the ridge."""
        cdef int64_t n = self.size
        own = self.gathered(column, 1, 1)
        cdef double* v = doubles(own, len(own))
        self.reserve(n + 1)
        self.forward(v, 1, v + n)
        for i in range(n):
            self.r[i * self.capacity + n] = v[i]
        self.r[n * self.capacity + n] = sqrt(max(diagonal - vector_dot(v, v, n), 0.0) + ridge)
        self.place[n], self.size = variable, n + 1

    cdef void remove(self, int64_t column) noexcept nogil:
        """Take a variable out, and restore the triangle by Givens rotations."""
        cdef int64_t n = self.size
        cdef double* top
        cdef double* bottom
        cdef double length, c, s
        for i in range(n):
            top = self.r + i * self.capacity + max(column, i - 1)
            memmove(top, top + 1, (n - 1 - max(column, i - 1)) * sizeof(double))
        for i in range(column, n - 1):
            top, bottom = self.r + i * self.capacity, self.r + (i + 1) * self.capacity
            length = hypot(top[i], bottom[i])
            c, s = top[i] / length, bottom[i] / length
            for j in range(i, n - 1):
                top[j], bottom[j] = c * top[j] + s * bottom[j], c * bottom[j] - s * top[j]
        memmove(self.place + column, self.place + column + 1, (n - 1 - column) * sizeof(int64_t))
        self.size = n - 1

    def renumber(self, numbers):
        """Give the variables, in their order, new numbers. A negative one removes its variable."""
        cdef int64_t* number = integers(numbers, self.size)
        for i in range(self.size - 1, -1, -1):
            self.place[i] = number[i]
            if number[i] < 0:
                self.remove(i)

    def bounded_step(self, gradient, lower, upper, int64_t max_pivots):
        """Lower <gradient, d> + d'R'R d / 2 within lower <= d <= upper, and return d.

        This is the primal active-set method. It walks toward the minimiser, and a variable that
        meets a bound stays there and leaves the factor.
        """
        cdef int64_t count = len(gradient), blocking, j
        rest = self.gathered(gradient, 1, 1)
        direction, step = new_doubles(self.size), new_zeros(count)
        cdef double* slope = doubles(rest, len(rest))
        cdef double* p = doubles(direction, self.size)
        cdef double* d = doubles(step, count)
        cdef double* low = doubles(lower, count)
        cdef double* high = doubles(upper, count)
        cdef double length, room
        cdef double[CDF_GROUP] work
        with nogil:
            for _ in range(max_pivots + 1):
                for i in range(self.size):
                    p[i] = -slope[i]
                self.forward(p, 1, work)
                self.backward(p, 1, work)
                length, blocking = 1, -1
                for i in range(self.size):
                    j = self.place[i]
                    room = (high[j] if p[i] > 0 else low[j]) - d[j]
                    if p[i] != 0 and room / p[i] < length:
                        length, blocking = max(room / p[i], 0.0), i
                for i in range(self.size):
                    d[self.place[i]] += length * p[i]
                    slope[i] *= 1 - length
                if blocking < 0:
                    break
                j = self.place[blocking]
                d[j] = high[j] if p[blocking] > 0 else low[j]
                self.remove(blocking)
                memmove(slope + blocking, slope + blocking + 1,
                        (self.size - blocking) * sizeof(double))
        return step
