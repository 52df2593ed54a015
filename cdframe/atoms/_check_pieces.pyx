"""Arithmetic on a batch of one atom's pieces, for the check that a solve makes.

A vector has a number for each entry or for each piece. It lasts until `used` is set back to what
it was before. NaN stands for "no verdict": no comparison with it is true.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, sqrt

from cdframe.atoms cimport _calls as calls
from cdframe.atoms._calls cimport offset, single
from cdframe.atoms._check_call cimport forget_overflows, has_overflowed, roundoff
from cdframe.base._arrays cimport doubles, new_doubles, norm

from functools import cache

import numpy as np

from cdframe.atoms._check_call import NO_DIGITS
from cdframe.atoms._check_cases import reporting
from cdframe.atoms._check_probe import Fault, show
from cdframe.runtime._deadline import Late

cnp.import_array()

cdef int64_t LONGEST = 256  # of a batch that is not one block, as `Terms` makes them
cdef int64_t PERIOD = 1021  # of the random numbers: a prime, to match no pattern in the data


@cache
def _normals():
    return np.resize(np.random.default_rng(0).standard_normal(PERIOD), PERIOD + LONGEST)


cdef class Pieces:
    """All pieces of the terms have this table, and none has the weight zero."""

    def __init__(self, Table table not None, Terms terms not None, WorkClock clock not None):
        self.table, self.terms, self.clock, self.atom = table, terms, clock, table.atom
        self.store = []

    cdef double* new(self) except NULL:
        if self.used == len(self.store):
            self.store.append(new_doubles(max(self.terms.widest, LONGEST)))
        self.used += 1
        return <double*>cnp.PyArray_DATA(self.store[self.used - 1])

    cdef double* unary(self, cdframe_unary operation, Vector x) except NULL:
        cdef double* out = self.filled(NAN)  # what is never written shows
        if self.clock.look():
            raise Late
        operation(&self.batch.run, x, out)
        return out

    cdef double* binary(self, cdframe_binary operation, Vector x, Vector second) except NULL:
        cdef double* out = self.filled(NAN)
        if self.clock.look():
            raise Late
        operation(&self.batch.run, x, second, out)
        return out

    cdef double* value_as_solved(self, Vector x) except NULL:
        """It forgives a point that rounding has put outside the domain, as the solver does."""
        cdef double* out = self.unary(self.atom.value, x)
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

    cdef bint overflows(self, cdframe_unary operation, Vector x, int64_t k) except -1:
        """Whether the operation leaves the range of a double on piece k."""
        cdef Batch piece = single(&self.batch, k)
        cdef double* out = self.new()
        forget_overflows()
        operation(&piece.run, x + offset(&self.batch, k), out)
        self.used -= 1
        return has_overflowed(out, 1 if is_scalar(self.atom, operation) else piece.size)

    cdef bint prox_overflows(self, cdframe_binary prox, Vector x, Vector step, int64_t k) except -1:
        cdef Batch piece = single(&self.batch, k)
        cdef double* out = self.new()
        forget_overflows()
        prox(&piece.run, x + offset(&self.batch, k), step + k, out)
        self.used -= 1
        return has_overflowed(out, piece.size)

    cdef double doubt(self, cdframe_unary operation, Vector x, int64_t k) except? -1:
        """How far off the arithmetic may have put the result on piece k; NaN after an overflow."""
        if self.overflows(operation, x, k):
            return NAN
        if self.clock.look():
            raise Late
        cdef Batch piece = single(&self.batch, k)
        cdef int64_t n = piece.size, results = 1 if is_scalar(self.atom, operation) else n
        work = new_doubles(3 * n)
        cdef double found = roundoff(
            operation, &piece.run, x + offset(&self.batch, k), n, results, doubles(work, 3 * n))
        # Rounding also decides a test of membership, which is all that a value may then consist of.
        return 0 if self.atom.gradient == NULL and found >= <double>NO_DIGITS else found

    cdef double prox_doubt(self, cdframe_binary prox, Vector x, Vector step, int64_t k) except? -1:
        """The same of a prox, as a distance. A closed form cancels at a step that is far off."""
        if self.prox_overflows(prox, x, step, k):
            return NAN
        if self.clock.look():
            raise Late
        cdef Batch piece = single(&self.batch, k)
        cdef int64_t n = piece.size
        work = new_doubles(3 * n)
        cdef double found = roundoff(
            NULL, &piece.run, x + offset(&self.batch, k), n, n, doubles(work, 3 * n), prox,
            step + k)
        return 0 if found >= <double>NO_DIGITS else sqrt(n) * found

    cdef str shown(self, Vector a, int64_t k):
        return show([a[i] for i in range(offset(&self.batch, k), offset(&self.batch, k + 1))])

    cdef fail(self, int64_t k, str text):
        """Raise `AtomError`, with the atom's name and the parameters of piece k."""
        cdef Batch piece = single(&self.batch, k)
        cdef int64_t count = len(self.table.defaults)
        params = np.array([piece.run.params[i] for i in range(piece.size * count)])
        with reporting(self.table, params.reshape(piece.size, count)):
            raise Fault(text)


cdef inline bint is_scalar(const cdframe_atom* atom, cdframe_unary operation) noexcept:
    return operation == atom.value or operation == atom.conjugate
