"""The smooth part's Hessian on some variables."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport gathered, new_zeros, scattered

import numpy as np

from cdframe.objective._curvature import Curvature
from cdframe.objective._loss import weighted_squares
from cdframe.runtime._costs import PRODUCT_OVERHEAD

cnp.import_array()

cdef double OVERHEAD = PRODUCT_OVERHEAD


cdef inline bint worth_taking(int64_t size, int64_t whole, double pass_cost) noexcept:
    """Whether to take the columns out, or else to multiply by all and pad with zeros."""
    return 2 * size <= whole and pass_cost > OVERHEAD


def product_cost(problem, int64_t size):
    cdef int64_t whole = problem.g.size
    cdef double pass_cost = problem.pass_cost, share = <double>size / whole
    share += share if worth_taking(size, whole, pass_cost) else 1
    return OVERHEAD + share * pass_cost + <double>problem.curvature_cost


@cython.final
cdef class Hessian:
    """Q + the sum of A' W A on `entries`, or on all, as products. Each loss has one W."""

    cdef object problem, entries, Q, known_diagonal
    cdef list losses
    cdef int64_t size, whole
    cdef bint taken
    cdef readonly double cost

    def __init__(self, problem, curvatures, entries=None):
        self.problem, self.Q, self.whole = problem, problem.Q, problem.g.size
        self.size = self.whole if entries is None else len(entries)
        self.entries = None if self.size == self.whole else entries
        self.taken = worth_taking(self.size, self.whole, problem.pass_cost)
        self.losses = [(loss.matrix.take(entries) if self.taken else loss.matrix, W)
                       for loss, W in zip(problem.losses, curvatures)]
        self.cost = product_cost(problem, self.size)

    @staticmethod
    def weighted(problem, weights, entries=None):
        """With diagonal matrices W."""
        return Hessian(problem, [Curvature(w) for w in weights], entries)

    cdef own(self, v):
        return v if self.entries is None or len(v) == 1 else gathered(v, self.entries)

    @property
    def diagonal(self):
        """It leaves out what a W has beside its own diagonal."""
        if self.known_diagonal is None:
            total = new_zeros(self.size) + self.own(self.problem.Q_diagonal)
            for A, W in self.losses:
                squares = weighted_squares(A, W.diagonal)
                total += squares if self.taken else self.own(squares)
            self.known_diagonal = total
        return self.known_diagonal

    def __matmul__(self, d):
        padded, total = d, None
        if self.entries is not None and not (self.taken and self.Q is None):
            padded = scattered(d, self.entries, self.whole)
        for A, W in self.losses:
            term = A.rmatvec(W.times(A.matvec(d if self.taken else padded)))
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

    def dense(self):
        """From one product for each variable."""
        columns = np.array([self.column(j) for j in range(self.size)])
        return (columns + columns.T) / 2
