"""The smooth part's Hessian on some variables."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport gathered, new_zeros, scattered
from cdframe.objective._composite cimport Composite
from cdframe.objective._curvature cimport Curvature

import numpy as np

from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.objective._loss import weighted_squares
from cdframe.runtime._costs import PRODUCT_OVERHEAD

cnp.import_array()

cdef double OVERHEAD = PRODUCT_OVERHEAD


cdef inline bint worth_taking(int64_t size, int64_t whole, double pass_cost) noexcept:
    """Whether to take the columns out, or else to multiply by all and pad with zeros."""
    return 2 * size <= whole and pass_cost > OVERHEAD


def product_cost(Composite problem not None, int64_t size):
    cdef int64_t whole = problem.g.size
    cdef double pass_cost = problem.pass_cost, share = <double>size / whole
    share += share if worth_taking(size, whole, pass_cost) else 1
    return OVERHEAD + share * pass_cost + problem.curvature_cost


def has_outputs(Composite problem not None):
    """Whether the smooth part is a loss with a block for the outputs of each row of a dense X."""
    if len(problem.matrices) != 1 or not problem.losses:
        return False
    A, terms = problem.losses[0].matrix, problem.losses[0].terms
    return isinstance(A, KroneckerMatrix) and not A.factor.sparse and A.room == INFINITY and (
        terms.widest == A.outputs and terms.count == A.factor.shape[0])


@cython.final
cdef class Hessian:
    """Q + the sum of A' W A on `entries`, or on all, as products. Each loss has one W.

    Products may leave out the rows with less than the `negligible` share of the mean curvature.
    """

    cdef Composite problem
    cdef double negligible
    cdef object entries, Q, known_diagonal
    cdef list losses
    cdef int64_t size, whole
    cdef bint taken
    cdef readonly double cost

    def __init__(self, Composite problem not None, curvatures, entries=None, double negligible=0):
        self.problem, self.Q, self.whole = problem, problem.Q, problem.g.size
        self.size = self.whole if entries is None else len(entries)
        self.entries = None if self.size == self.whole else entries
        self.taken = worth_taking(self.size, self.whole, problem.pass_cost)
        self.losses, self.negligible = [], negligible
        for k in range(len(problem.losses)):
            A, W = problem.losses[k].matrix, curvatures[k]
            A = A.take(entries) if self.taken else A
            rows = A.by_rows if problem.pass_cost > OVERHEAD and W.weights is not None else None
            self.losses.append((A, W, rows if rows and W.weights.within(rows.outputs) else None))
        self.cost = product_cost(problem, self.size)

    @staticmethod
    def weighted(problem, weights, entries=None):
        """With diagonal matrices W."""
        return Hessian(
            problem, [Curvature(loss.rows, w) for loss, w in zip(problem.losses, weights)], entries)

    cdef own(self, v):
        return v if self.entries is None or len(v) == 1 else gathered(v, self.entries)

    @property
    def diagonal(self):
        """It leaves out what a W has beside its own diagonal."""
        if self.known_diagonal is None:
            total = new_zeros(self.size) + self.own(self.problem.Q_diagonal)
            for A, W, _ in self.losses:
                squares = weighted_squares(A, W.diagonal)
                total += squares if self.taken else self.own(squares)
            self.known_diagonal = total
        return self.known_diagonal

    def __matmul__(self, d):
        cdef Curvature W
        padded, total = d, None
        if self.entries is not None and not (self.taken and self.Q is None):
            padded = scattered(d, self.entries, self.whole)
        for A, W, rows in self.losses:
            v = d if self.taken else padded
            if rows is None:
                term = A.rmatvec(W.times(A.matvec(v)))
            else:
                term = rows.gram_product(W.weights, self.negligible * W.mean, v)
            term = term if self.taken else self.own(term)
            total = term if total is None else total + term
        if self.Q is not None:
            term = self.own(self.Q.matvec(padded))
            total = term if total is None else total + term
        return new_zeros(self.size) if total is None else total

    def column(self, int64_t j):
        unit = new_zeros(self.size)
        unit[j] = 1
        return self @ unit

    def dense(self, bint single=False):
        """A new array. With `single`, its sums may be taken in single precision."""
        entries = np.arange(self.whole) if self.entries is None else self.entries
        if all([W.terms is None for _, W, _ in self.losses]):
            weights = [W.without(self.negligible) for _, W, _ in self.losses]
            return self.problem.hessian(weights, entries, False, single).copy()
        A, W, _ = self.losses[0]
        A = A if self.taken else A.take(entries)
        if has_outputs(self.problem) and isinstance(A, KroneckerMatrix) and W.weights is not None:
            u = W.weights.gradient.reshape(-1, A.outputs)
            roots = np.sqrt(u @ np.ones(A.outputs))
            coupling = u / np.where(roots > 0, roots, 1.0)[:, None]
            return A.coupled_gram(W.diagonal + np.zeros(u.size), coupling, single)
        columns = np.array([self.column(j) for j in range(self.size)])
        return (columns + columns.T) / 2
