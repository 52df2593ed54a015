"""A smooth term of a matrix times x, and its value at one argument."""

cimport cython
cimport numpy as cnp

from cdframe.base._arrays cimport doubles, gathered, sum_of

import numpy as np

from cdframe.engine._scan import is_constant
from cdframe.objective._envelope import Envelope
from cdframe.objective._gram_memo import GramMemo

cnp.import_array()

cdef double WIDELY = 1e-4  # the ratio of the least weight of a row to the largest


def weighted_squares(matrix, weights):
    return weights[0] * matrix.squares() if len(weights) == 1 else matrix.squares(weights)


cdef weighted_gram(matrix, weights, bint single):
    if len(weights) == 1:
        return weights[0] * matrix.gram(None, single)
    return matrix.gram(weights, single)


def shared_if_equal(vector):
    return vector[:1].copy() if is_constant(vector) else vector


@cython.final
cdef class Loss:
    """x -> terms(matrix @ x + offset)."""

    def __init__(self, matrix, terms, offset=None):
        self.matrix, self.terms, self.offset = matrix, terms, offset
        self.rows, self.widest = matrix.shape[0], terms.widest

    @staticmethod
    def of(matrix, terms, anchor=None, hessian=None):
        """The Hessian is that of a quadratic loss in x, if it is known."""
        cdef Loss loss = Loss(matrix, terms)
        loss.anchor = anchor
        if len(terms.weight) > 1 and terms.weight.min() < WIDELY * terms.weight.max():
            shares = terms.repeat(terms.weight / terms.weight.max())
            loss.counted_squares = matrix.squares(shares / shares.mean())
        if "quadratic" in terms.atoms.traits:
            z = np.zeros(terms.size)
            loss.fixed_curvature = shared_if_equal(terms.curvature(z, terms.gradient(z)))
            loss.memo = GramMemo()
            if hessian is not None:
                loss.memo.keep(hessian)
        return loss

    @staticmethod
    def augmenting(h, weight, y):
        """What h adds to the augmented Lagrangian, with these penalties and multipliers."""
        envelope = Envelope(h.terms, weight)
        return Loss(h.matrix, envelope, y / envelope.row_weight)

    cpdef Loss take(self, entries, offset):
        cdef Loss part = Loss.__new__(Loss)
        part.matrix, part.terms, part.offset = self.matrix.take(entries), self.terms, offset
        part.rows, part.widest, part.anchor = self.rows, self.widest, self.anchor
        part.fixed_curvature = self.fixed_curvature
        if self.memo is not None:
            part.memo = self.memo.take(entries)
        if self.counted_squares is not None:
            part.counted_squares = gathered(self.counted_squares, entries)
        if self.known_squares is not None:
            part.known_squares = gathered(self.known_squares, entries)
        return part

    cpdef squares(self):
        """Of each column, by the rows' weights: a huge row that hardly counts must set no scale."""
        if self.known_squares is None:
            counted = self.counted_squares
            self.known_squares = self.matrix.squares() if counted is None else counted
        return self.known_squares

    def summands(self, x):
        """The size of the products that each row adds up. It costs a pass."""
        return np.sqrt(self.matrix.row_squares(x * x))

    cpdef bint knows_gram(self) except -1:
        return self.memo is not None and self.memo.knows(self.matrix.shape[1])

    def gram(self, weights, entries, bint keep=False, bint single=False):
        """The Hessian on these entries, given the curvature. The caller must not change it."""
        memo = None if self.memo is None else self.memo.take(entries)
        gram = None if memo is None else memo.find(len(entries))
        if gram is None:
            gram = weighted_gram(self.matrix.take(entries), weights, single)
            if keep and memo is not None:
                memo.keep(gram)
        return gram

    @property
    def atoms(self):
        """The terms of a loss of the user's problem, which is no envelope."""
        return self.terms

    cpdef argument(self, x):
        z = self.matrix.matvec(x)
        return z if self.offset is None else z + self.offset

    cpdef LossValue at(self, z, value=None):
        slope, curvature = self.terms.gradient(z), self.fixed_curvature
        if curvature is None:
            curvature = shared_if_equal(self.terms.curvature(z, slope))
        return LossValue(z, self.terms.value(z) if value is None else value, slope, curvature)


@cython.final
cdef class LossValue:
    """A loss at one argument z."""

    def __init__(self, z, double value, gradient, curvature):
        self.z, self.value, self.gradient, self.curvature = z, value, gradient, curvature
        cdef int64_t size = len(curvature)
        self.mean_curvature = sum_of(doubles(curvature, size), size) / size
