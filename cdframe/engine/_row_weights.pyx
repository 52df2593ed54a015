"""The matrix W of a Hessian A' W A, and that product in one reading of A's rows."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport Spread, at, doubles, new_doubles, new_zeros, spread
from cdframe.engine._columns cimport CDF_GROUP, Columns

cnp.import_array()

cdef double AGREEMENT = 1e-6  # of s: the diagonal may come from differences


def has_rank_one_form(Terms terms, gradient, diagonal):
    """Whether the Hessian's diagonal is that of diag(u) - u u' / s in every block, as in a
    log-sum-exp, where the gradient u adds up to s."""
    cdef double* u = doubles(gradient, terms.size)
    cdef Spread own = spread(diagonal, terms.size)
    cdef double total
    cdef bint agrees = True
    for piece in range(terms.count):
        total = 0
        for i in range(terms.first(piece), terms.first(piece + 1)):
            total += u[i]
        for i in range(terms.first(piece), terms.first(piece + 1)):
            agrees &= (u[i] >= 0) & (
                fabs(total * at(own, i) - u[i] * (total - u[i])) <= AGREEMENT * total * total)
        if not agrees:
            break
    return agrees


@cython.final
cdef class RowWeights:
    """A diagonal. With `terms` and their `gradient`, each block has the form above instead, and
    `ridge` on its diagonal."""

    cdef readonly object diagonal, gradient, ridge
    cdef Terms terms
    cdef int64_t size
    cdef Spread own, extra
    cdef double* u

    def __init__(self, int64_t size, diagonal, Terms terms=None, gradient=None, ridge=None):
        self.size, self.diagonal, self.own = size, diagonal, spread(diagonal, size)
        if terms is not None:
            self.terms, self.gradient, self.ridge = terms, gradient, ridge
            self.u, self.extra = doubles(gradient, terms.size), spread(ridge, terms.size)
            self.size = terms.size

    def within(self, int64_t outputs):
        """Whether W joins no two groups of so many rows."""
        return self.terms is None or outputs == self.terms.widest == self.size // self.terms.count

    cdef inline void apply(
        self, int64_t first, int64_t count, const double* v, double* out
    ) noexcept nogil:
        """To these rows, which make one block if there are blocks. `out` may be v."""
        cdef double total = 0, mean = 0
        if self.u == NULL:
            for i in range(count):
                out[i] = at(self.own, first + i) * v[i]
            return
        cdef const double* u = self.u + first
        for i in range(count):
            total += u[i]
            mean += u[i] * v[i]
        mean = mean / total if total else 0
        for i in range(count):
            out[i] = u[i] * (v[i] - mean) + at(self.extra, first + i) * v[i]

    def times(self, v):
        out = new_doubles(self.size)
        cdef double* vector = doubles(v, self.size)
        cdef double* target = doubles(out, self.size)
        cdef int64_t first, end
        with nogil:
            if self.u == NULL:
                self.apply(0, self.size, vector, target)
            for piece in range(0 if self.u == NULL else self.terms.count):
                first, end = self.terms.first(piece), self.terms.first(piece + 1)
                self.apply(first, end - first, vector + first, target + first)
        return out

    def between(self, Columns rows, double negligible, v, int64_t first, int64_t last):
        """[X, 1]' W [X, 1] v, over the rows first..last of X whose weights are not `negligible`.

        v is flat, with the outputs side by side and padded as for `Columns.dots`.
        """
        cdef int64_t outputs = self.size // rows.count, width = len(v) // (rows.rows + 1), row, k
        if not (self.within(outputs) and outputs <= width and (width == 1 or width % 4 == 0)):
            raise ValueError("the weights do not fit the rows")
        out, space = new_zeros(len(v)), new_doubles(CDF_GROUP * width)
        cdef double* vector = doubles(v, (rows.rows + 1) * width)
        cdef double* target = doubles(out, len(v))
        cdef double* scores = doubles(space, len(space))
        cdef double* shifts = vector + rows.rows * width
        cdef double* totals = target + rows.rows * width
        cdef double* score
        cdef int64_t[CDF_GROUP] group
        cdef int count = 0, member
        cdef bint counts
        with nogil:
            for row in range(first, last):
                counts = False
                for k in range(outputs):
                    counts |= not at(self.own, row * outputs + k) <= negligible
                group[count] = row
                count += counts
                if count < CDF_GROUP and row + 1 < last:
                    continue
                rows.c.kernels.dot_group(&rows.c, group, count, vector, width, scores, 1)
                for member in range(count):
                    score = scores + member * width
                    for k in range(outputs):
                        score[k] += shifts[k]
                    self.apply(group[member] * outputs, outputs, score, score)
                    for k in range(outputs):
                        totals[k] += score[k]
                rows.c.kernels.add_group(&rows.c, group, count, scores, width, target, 1)
                count = 0
        return out
