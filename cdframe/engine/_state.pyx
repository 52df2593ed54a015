"""The iterate with its residuals, so that a coordinate costs only its column's non-zeros."""

cimport cython
cimport numpy as cnp
from libc.string cimport memset

from cdframe.base._arrays cimport doubles, integers, new_integers, new_zeros
from cdframe.engine._columns cimport Columns, fills_all_rows, length

import numpy as np

from cdframe.runtime._costs import CALL_COST, DENSE_ENTRY_COST, SPARSE_ENTRY_COST

cnp.import_array()


@cython.final
cdef class State:
    """The function <linear, d> + d'Q d / 2 + sum of F(A (x + d)) + g(x + d), at the iterate x.

    Each loss is (columns, weights, slope) for a quadratic F with that diagonal Hessian, or
    (columns, weights, slope, terms, z) for any other, where `weights` bounds the Hessian.
    `x`, `linear`, `slope` and `z` are changed in place.
    """

    def __init__(self, Terms g, x, linear, Columns Q, losses):
        cdef Columns columns
        cdef Loss* loss
        cdef Terms terms
        cdef int64_t work_size = g.work_size, longest = 0
        if len(losses) > 2:
            raise ValueError("the engine takes at most two losses")
        self.keep = [x, linear, Q, losses]
        self.g, self.size, self.loss_count, self.quadratic = g, g.size, len(losses), True
        self.x, self.linear = doubles(x, g.size), doubles(linear, g.size)
        self.spare, self.cost = self.own(g.size), self.own(g.size)
        matrices = [entry[0] for entry in losses]
        if Q is not None:
            self.Q = &Q.c
            matrices.append(Q)
        for columns in matrices:
            if columns.count != g.size or (columns is Q and columns.rows != g.size):
                raise ValueError("the engine was given a matrix of the wrong shape")
            entry_cost: float = SPARSE_ENTRY_COST if columns.sparse else DENSE_ENTRY_COST
            for j in range(g.size):
                self.cost[j] += entry_cost * length(&columns.c, j)
                longest = max(longest, length(&columns.c, j))
        call_cost: float = CALL_COST
        for j in range(g.size):
            self.cost[j] += call_cost
            self.pass_cost += self.cost[j]

        for k, (columns, weights, slope, *rest) in enumerate(losses):
            loss = &self.losses[k]
            loss.a, loss.slope = &columns.c, doubles(slope, columns.rows)
            loss.spare, loss.factor = self.own(columns.rows), 1
            if len(weights) == 1:
                loss.factor = weights[0]
            else:
                loss.weights = doubles(weights, columns.rows)
            if rest:
                terms = rest[0]
                loss.terms, loss.z = <void*>terms, doubles(rest[1], terms.size)
                self.quadratic, work_size = False, max(work_size, terms.work_size)
                if terms.edges is not None:
                    self.keep.append(terms.repeat(np.arange(terms.count)))
                    loss.piece_of_row = integers(self.keep[-1], columns.rows)
        self.work, self.values = self.own(work_size), self.own(longest)
        self.keep.append(new_integers(longest))
        self.rows = integers(self.keep[-1], longest)

    cdef double* own(self, int64_t size) except NULL:
        """Zeros that live as long as the state."""
        self.keep.append(new_zeros(size))
        return doubles(self.keep[-1], size)

    cdef void slopes_of(
        self, Loss* loss, int64_t low, int64_t high, const double* ahead, double c
    ) noexcept nogil:
        """Set the slopes of the loss's pieces low..high, at z + c * ahead."""
        cdef int64_t first = (<Terms>loss.terms).first(low), last = (<Terms>loss.terms).first(high)
        cdef double* z = loss.z if ahead == NULL else loss.spare
        for row in range(first, first if ahead == NULL else last):
            z[row] = loss.z[row] + c * ahead[row]
        (<Terms>loss.terms).gradient_range(low, high, z + first, loss.slope + first, self.work)
        if ahead != NULL:
            memset(z + first, 0, (last - first) * sizeof(double))

    cdef void refresh_ahead(self, int64_t first, int64_t last, State lead, double c) noexcept nogil:
        """`refresh` at x + c * lead.x, for a `lead` whose slopes are A lead.x; None for zero."""
        cdef Loss* loss
        cdef const double* ahead = NULL
        cdef int64_t piece, done
        for k in range(self.loss_count):
            loss = &self.losses[k]
            if loss.terms == NULL:
                continue
            if lead is not None:
                ahead = lead.losses[k].slope
            if fills_all_rows(loss.a):
                self.slopes_of(loss, 0, (<Terms>loss.terms).count, ahead, c)
                continue
            for j in range(first, last):
                done = -1
                for i in range(loss.a.kernels.unpack(loss.a, j, self.rows, self.values)):
                    piece = self.rows[i]
                    if loss.piece_of_row != NULL:
                        piece = loss.piece_of_row[piece]
                    if piece != done:
                        done = piece
                        self.slopes_of(loss, piece, piece + 1, ahead, c)

    cdef void clear(
        self, const cdf_columns* a, int64_t first, int64_t last, double* spare
    ) noexcept nogil:
        """Zero a vector to which only these columns were added."""
        if fills_all_rows(a):
            memset(spare, 0, a.rows * sizeof(double))
            return
        for j in range(first, last):
            for i in range(a.kernels.unpack(a, j, self.rows, self.values)):
                spare[self.rows[i]] = 0

    cdef void hessian_times(
        self, int64_t first, int64_t last, const double* d, double* out
    ) noexcept nogil:
        """out = H d, where H is the Hessian's diagonal block on the variables first..last."""
        cdef Loss* loss
        cdef int64_t low = last, high = first
        for j in range(first, last):
            out[j - first] = 0
            if d[j - first] != 0:
                low, high = min(low, j), j + 1
        for k in range(self.loss_count):
            loss = &self.losses[k]
            for j in range(low, high):
                if d[j - first] != 0:
                    add(loss.a, j, d[j - first] * loss.factor, loss.weights, loss.spare)
            for j in range(first, last):
                out[j - first] += dot(loss.a, j, loss.spare)
            self.clear(loss.a, low, high, loss.spare)
        if self.Q != NULL:
            for j in range(low, high):
                if d[j - first] != 0:
                    add(self.Q, j, d[j - first], NULL, self.spare)
            for j in range(first, last):
                out[j - first] += self.spare[j]
            self.clear(self.Q, low, high, self.spare)

    def gradient(self, entries):
        """The smooth part's partial derivatives at the iterate."""
        cdef int64_t count = len(entries)
        cdef int64_t* entry = integers(entries, count)
        out = new_zeros(count)
        cdef double* target = doubles(out, count)
        with nogil:
            for i in range(count):
                target[i] = self.partial(entry[i])
        return out

    def move(self, entries, values):
        """Set some variables."""
        cdef int64_t count = len(entries)
        cdef int64_t* entry = integers(entries, count)
        cdef double* value = doubles(values, count)
        with nogil:
            for i in range(count):
                self.shift(entry[i], value[i] - self.x[entry[i]])
                self.x[entry[i]] = value[i]
                self.refresh(entry[i], entry[i] + 1)
