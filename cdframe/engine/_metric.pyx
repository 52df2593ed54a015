"""The diagonal blocks of the Hessian, and the step lengths that follow from them."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from cdframe.base._arrays cimport doubles, integers, new_zeros
from cdframe.engine._columns cimport cdf_columns
from cdframe.engine._radial cimport diagonalise
from cdframe.runtime._clock cimport WorkClock

import numpy as np

from cdframe.runtime._costs import NARROW_BLOCK

cnp.import_array()

cdef int64_t STORED_WIDTH = NARROW_BLOCK  # a wider block multiplies by its columns


@cython.final
cdef class Metric:
    """`diagonal` is the Hessian's diagonal. A piece where it is zero is not `curved`, and has no
    step until `lend` gives them a curvature."""

    def __init__(self, State state, diagonal, WorkClock clock):
        cdef int64_t count = state.g.count, first, width
        cdef double* entry = doubles(diagonal, state.size)
        self.curvatures, self.steps = new_zeros(count), new_zeros(count)
        self.curvature, self.step = doubles(self.curvatures, count), doubles(self.steps, count)
        cdef double* vectors = state.own(2 * state.g.widest)
        cdef double* stamps = NULL
        if state.g.widest > 1:
            widths = np.diff(state.g.edges)
            self.gram_starts = np.append(0, np.cumsum(widths * widths * (widths <= STORED_WIDTH)))
            self.gram_start = integers(self.gram_starts, count + 1)
            self.grams = new_zeros(self.gram_start[count])
            self.gram = doubles(self.grams, self.gram_start[count])
            self.spectra = new_zeros(self.gram_start[count] + state.size)
            self.values = doubles(self.spectra, len(self.spectra))
            self.vectors = self.values + state.size
            marks = new_zeros(sum([state.losses[k].a.rows for k in range(state.loss_count)]))
            stamps = doubles(marks, len(marks))
        with nogil:
            for piece in range(count):
                first = state.g.first(piece)
                width = state.g.first(piece + 1) - first
                if width == 1:
                    self.curvature[piece] = entry[first]
                else:
                    if width <= STORED_WIDTH:
                        store(state, piece, entry + first, stamps, vectors,
                              self.gram + self.gram_start[piece])
                    self.curvature[piece] = top_eigenvalue(
                        self, state, piece, entry + first, vectors, clock)
                self.has_flat |= self.curvature[piece] == 0
                self.step[piece] = 1 / self.curvature[piece]
        self.curved = self.curvatures != 0

    def lend(self, curvatures):
        """Give the flat pieces their entries of this vector."""
        np.copyto(self.curvatures, curvatures, where=~self.curved)
        np.divide(1, self.curvatures, out=self.steps)

    cdef const double* spectrum(
        self, int64_t piece, int64_t first, int64_t width, double* work
    ) noexcept nogil:
        """The eigenvectors of a stored block; its eigenvalues are then at `values + first`."""
        cdef int64_t start = self.gram_start[piece]
        if self.values[first] == 0:
            memcpy(work, self.gram + start, width * width * sizeof(double))
            diagonalise(work, width, self.vectors + start, self.values + first)
        return self.vectors + start

    cdef void times(self, State state, int64_t piece, const double* d, double* out) noexcept nogil:
        """out = the piece's block of the Hessian times d."""
        cdef int64_t first = state.g.first(piece), width = state.g.first(piece + 1) - first
        cdef const double* gram = self.gram + self.gram_start[piece]
        if width > STORED_WIDTH:
            state.hessian_times(first, first + width, d, out)
            return
        for i in range(width):
            out[i] = gram[i] * d[0]
        for j in range(1, width):
            for i in range(width):
                out[i] += gram[j * width + i] * d[j]


cdef bint overlap(State state, int64_t piece, double* stamps) noexcept nogil:
    """Whether two of the piece's columns share a row. In a multinomial model none do."""
    cdef const cdf_columns* a
    for k in range(state.loss_count):
        a = state.losses[k].a
        for j in range(state.g.first(piece), state.g.first(piece + 1)):
            for i in range(a.kernels.unpack(a, j, state.rows, state.values)):
                if stamps[state.rows[i]] == piece + 1:
                    return True
                stamps[state.rows[i]] = piece + 1
        stamps += a.rows
    return state.Q != NULL


cdef void store(
    State state, int64_t piece, const double* diagonal, double* stamps, double* unit, double* gram
) noexcept nogil:
    cdef int64_t first = state.g.first(piece), width = state.g.first(piece + 1) - first
    cdef bint coupled = overlap(state, piece, stamps)
    for i in range(width):
        unit[i] = i == 0
    for j in range(width):
        if coupled:
            state.hessian_times(first + j, first + width, unit, gram + j * width + j)
            for i in range(j + 1, width):
                gram[i * width + j] = gram[j * width + i]
        gram[j * width + j] = diagonal[j]


cdef double top_eigenvalue(
    Metric metric, State state, int64_t piece, const double* diagonal, double* v, WorkClock clock
) except -1 nogil:
    """By power iteration, raised by a margin and held between bounds from the diagonal."""
    cdef int64_t first = state.g.first(piece), width = state.g.first(piece + 1) - first
    cdef double* image = v + width
    cdef double trace = 0, top = 0, estimate = 0, previous, unit, norm = 0, cost = 0
    for i in range(width):
        trace += diagonal[i]
        top = max(top, diagonal[i])
        cost += 3 * state.cost[first + i] if width > STORED_WIDTH else width
    if not trace > 0:
        return 0
    for i in range(width):  # an irregular start is unlikely to miss the top eigenvector
        v[i] = sqrt(diagonal[i] / top) * (0.25 + (0.6180339887498949 * (i + 1) * (i + 2)) % 1)
        norm += v[i] * v[i]
    for iteration in range(100):
        unit = 1 / sqrt(norm)
        for i in range(width):
            v[i] *= unit
        metric.times(state, piece, v, image)
        norm = 0
        for i in range(width):
            v[i] = image[i] / trace
            norm += v[i] * v[i]
        previous, estimate = estimate, sqrt(norm) * trace
        if clock.spend(cost) or not norm > 0:
            return trace
        if iteration >= 7 and fabs(estimate - previous) <= 1e-3 * estimate:
            break
    if fabs(estimate - top) <= 1e-12 * top:
        return top
    return min(trace, 1.02 * max(top, estimate))
