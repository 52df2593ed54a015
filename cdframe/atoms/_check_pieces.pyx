"""Arithmetic on a batch of one atom's pieces, for the checks of that atom.

A vector has a number for each entry or for each piece. It lasts until `used` is set back to what
it was before. NaN stands for "no verdict": no comparison with it is true.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy

from cdframe.atoms cimport _calls as calls
from cdframe.atoms._calls cimport all_finite, offset, single
from cdframe.atoms._check_call cimport SPARE, apply, left_range
from cdframe.base._arrays cimport doubles, new_doubles, norm

from functools import cache

import numpy as np

from cdframe.atoms._check_cases import failure, show
from cdframe.runtime._deadline import Late

cnp.import_array()

cdef extern from "<fenv.h>" nogil:
    int FE_OVERFLOW, FE_TOWARDZERO, FE_UPWARD
    int fegetround()
    int fesetround(int)

cdef int NEIGHBOURS = 8  # on each side of a point, for its roundoff; twice as many if strict
cdef double NEIGHBOURHOOD = 0.02  # how far they reach, as a share of the point
cdef int64_t LONGEST = 256  # of a batch that is not one block, as `Terms` makes them
cdef int64_t PERIOD = 1021  # of the random numbers: a prime, to match no pattern in the data


@cache
def _normals():
    return np.resize(np.random.default_rng(0).standard_normal(PERIOD), PERIOD + LONGEST)


cdef class Pieces:
    """All pieces of the terms have this table, and none has the weight zero."""

    cdef double* new(self) except NULL:
        if self.used == len(self.store):
            self.store.append(new_doubles(max(self.terms.widest, LONGEST) + SPARE * self.strict))
        self.used += 1
        return <double*>cnp.PyArray_DATA(self.store[self.used - 1])

    cdef double* call(self, Operation operation, Vector x, Vector second=NULL) except NULL:
        cdef double* out = self.filled(NAN)  # what is never written shows
        if self.clock.look():
            raise Late
        apply(operation, &self.batch.run, x, second, out)
        return out

    cdef double* value_as_solved(self, Vector x) except NULL:
        """It forgives a point that rounding has put outside the domain, as the solver does."""
        cdef double* out = self.call(self.atom.value, x)
        cdef double* work = self.new()
        cdef double reach
        cdef Batch piece
        for k in range(self.count):
            if out[k] == INFINITY:
                piece = single(&self.batch, k)
                reach = 16 * DBL_EPSILON * self.norm(x, k) * sqrt(piece.size)
                out[k] = calls.value_nearby(&piece, x + offset(&self.batch, k), reach, work)
        return out

    cdef double* filled(self, double value) except NULL:
        cdef double* out = self.new()
        for i in range(self.size):
            out[i] = value
        return out

    cdef double* along(self, Vector x, double factor, Vector d) except NULL:
        cdef double* out = self.new()
        for i in range(self.size):
            out[i] = x[i] + factor * d[i]
        return out

    cdef double* times(self, double factor, Vector a, Vector b) except NULL:
        cdef double* out = self.new()
        for i in range(self.size):
            out[i] = factor * a[i] * b[i]
        return out

    cdef double* dot(self, Vector a, Vector b) except NULL:
        cdef double* out = self.times(1, a, b)
        cdef double total
        for k in range(0 if self.atom.elementwise else self.count):
            total = 0
            for i in range(offset(&self.batch, k), offset(&self.batch, k + 1)):
                total += out[i]
            out[k] = total
        return out

    cdef double* spread(self, Vector values) except NULL:
        """Give each entry the value of its piece."""
        if self.atom.elementwise:
            return <double*>values
        cdef double* out = self.new()
        for k in range(self.count):
            for i in range(offset(&self.batch, k), offset(&self.batch, k + 1)):
                out[i] = values[k]
        return out

    cdef double* magnitude(self, Vector a) except NULL:
        """For each entry, the root mean square of its piece."""
        cdef double* out = self.new()
        if self.atom.elementwise:
            for i in range(self.size):
                out[i] = fabs(a[i])
            return out
        for k in range(self.count):
            out[k] = self.norm(a, k) / sqrt(offset(&self.batch, k + 1) - offset(&self.batch, k))
        return self.spread(out)

    cdef double* direction(self, Vector a) except NULL:
        """That of each piece, with entries of about 1."""
        cdef double* out = self.new() if self.atom.elementwise else self.magnitude(a)
        if self.atom.elementwise:
            for i in range(self.size):
                out[i] = copysign(1.0, a[i])
        else:
            for i in range(self.size):
                out[i] = a[i] / out[i] if out[i] > 0 else 1
        return out

    cdef double* parameter(self, int64_t j) except NULL:
        """Its value at each entry of an elementwise atom, or zero where that is infinite."""
        cdef double* out = self.new()
        cdef double value
        for i in range(self.size):
            value = self.batch.run.params[i * self.batch.run.stride + j]
            out[i] = value if isfinite(value) else 0
        return out

    cdef Vector noise(self) except NULL:
        """Normal random numbers, which differ between calls but are the same in every solve."""
        cdef double* table = doubles(_normals(), PERIOD + LONGEST)
        self.turn = (self.turn + LONGEST + 1) % PERIOD
        if self.size <= LONGEST:
            return table + self.turn
        cdef double* out = self.new()
        for i in range(self.size):
            out[i] = table[(self.turn + i) % PERIOD]
        return out

    cdef double norm(self, Vector a, int64_t k) noexcept:
        cdef int64_t first = offset(&self.batch, k), n = offset(&self.batch, k + 1) - first
        return fabs(a[first]) if n == 1 else norm(a + first, n)

    cdef bint overflows(self, Operation operation, Vector x, int64_t k, Vector step=NULL) except -1:
        """Whether the operation, or with a step the prox, leaves the range of a double on piece k.
        In a solve, an underflow is harmless if the results are finite."""
        cdef Batch piece = single(&self.batch, k)
        cdef double* out = self.new()
        left_range(False)
        apply(operation, &piece.run, x + offset(&self.batch, k), step + k if step else NULL, out)
        self.used -= 1
        cdef bint finite = all_finite(out, results(&piece, operation))
        cdef int raised = left_range(not finite)
        return (raised & FE_OVERFLOW if finite and not self.strict else raised) != 0

    cdef double roundoff(
        self, Operation operation, Vector x, int64_t k, Vector step=NULL
    ) except? -1:
        """How far rounding towards zero moves the results near piece k. It is NaN after an
        overflow, and infinite if rounding decides whether they are finite.

        That shows a formula that has lost its digits, as 1 − Φ(x) has in the tail. A prox is
        also rounded up, which alone moves sqrt(1 + t) − 1 for a tiny t.
        """
        if self.overflows(operation, x, k, step):
            return NAN
        if self.clock.look():
            raise Late
        cdef Batch piece = single(&self.batch, k)
        cdef double* near = self.new()
        cdef double* usual = self.new()
        cdef double* other = self.new()
        cdef double worst = 0
        cdef int rounding = fegetround(), count = NEIGHBOURS * (1 + self.strict)
        x, step = x + offset(&self.batch, k), step + k if step else NULL
        for neighbour in range(-count, count + 1):
            for i in range(piece.size):
                near[i] = x[i] * (1 + neighbour * NEIGHBOURHOOD / count)
            apply(operation, &piece.run, near, step, usual)
            fesetround(FE_UPWARD if step and neighbour % 2 else FE_TOWARDZERO)
            apply(operation, &piece.run, near, step, other)
            fesetround(rounding)
            for i in range(results(&piece, operation)):
                if isfinite(usual[i] - other[i]):
                    worst = max(worst, fabs(usual[i] - other[i]))
                elif isfinite(usual[i]) or isfinite(other[i]):
                    worst = INFINITY
        self.used -= 3
        return 8 * worst

    cdef (double, bint) variation(self, Operation operation, Vector x, int64_t k, double reach):
        """The largest finite change of a value or a conjugate as one entry of piece k moves by
        `reach`, and whether the domain ends so near."""
        cdef Batch piece = single(&self.batch, k)
        cdef double* near = self.new()
        cdef double level, there, change = 0
        cdef bint ends = False
        x += offset(&self.batch, k)
        apply(operation, &piece.run, x, NULL, &level)
        for i in range(2 * piece.size):
            memcpy(near, x, piece.size * sizeof(double))
            near[i // 2] += reach if i % 2 else -reach
            apply(operation, &piece.run, near, NULL, &there)
            ends |= not isfinite(there)
            change = max(change, fabs(there - level)) if isfinite(there) else change
        self.used -= 1
        return change, ends

    cdef str shown(self, Vector a, int64_t k):
        return show([a[i] for i in range(offset(&self.batch, k), offset(&self.batch, k + 1))])

    cdef fail(self, int64_t k, str text):
        """Raise `AtomError`, with the atom's name and the parameters of piece k."""
        cdef Batch piece = single(&self.batch, k)
        params = np.array([piece.run.params[i] for i in range(piece.size * self.table.width)])
        raise failure(self.table, params.reshape(piece.size, self.table.width), text)


cdef inline int64_t results(const Batch* piece, Operation operation) noexcept:
    scalar = operation in (<Operation>piece.atom.value, <Operation>piece.atom.conjugate)
    return 1 if scalar else piece.size
