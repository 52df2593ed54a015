"""The Cholesky factor of the Hessian on a face, which lasts from one step to the next."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport doubles, integers, new_integers, new_zeros
from cdframe.objective._composite cimport Composite
from cdframe.objective._curvature cimport Curvature
from cdframe.objective._loss cimport Loss

from cdframe.linalg._cholesky import Cholesky, add_to_diagonal
from cdframe.linalg._factorise import LEAST_RIDGE
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.objective._hessian import Hessian, has_outputs, product_cost
from cdframe.runtime._costs import (
    DENSE_ENTRY_COST, MAX_FACTORED, PRODUCT_OVERHEAD, factoring_cost, gram_cost)

cnp.import_array()

# Hessians of blocks come from differences, whose errors are this large, or are flat in directions
# along which rounding would send x afar.
cdef double BLOCK_RIDGE = 1e-9
cdef double SAME_CURVATURE = 1e-8  # beside the smooth part's


cpdef double ridge_for(curvatures, face) except -1:
    for W in curvatures:
        if W.terms is not None:
            return BLOCK_RIDGE
    return LEAST_RIDGE if face.blocks is None else BLOCK_RIDGE


cdef bint may_be_rough(Composite problem, Loss loss) except -1:
    """Outputs have their own preconditioners, and an envelope is far from its diagonal."""
    return isinstance(loss.terms, Terms) and not (
        problem.quadratic or isinstance(loss.matrix, KroneckerMatrix))


def forming_cost(Composite problem not None, int64_t size, entries=None, bint rough=False):
    """Where `entries` are not yet known, the fuller of sparse columns are taken to be active.

    A `rough` factor has only the diagonal of each loss's curvature.
    """
    if size > MAX_FACTORED:
        return INFINITY
    cdef double total = factoring_cost(size), share = <double>size / problem.g.size
    cdef Loss loss
    for loss in problem.losses:
        A = loss.matrix
        if size * size > A.room:
            return INFINITY
        if loss.widest > 1 and has_outputs(problem):
            rows = loss.rows // loss.widest
            total += <double>gram_cost(rows, size, rows * size) * (1 + 1.0 / loss.widest)
            total += loss.widest * <double>PRODUCT_OVERHEAD
        elif loss.widest > 1 and not (rough and may_be_rough(problem, loss)):
            total += size * <double>product_cost(problem, size)
        elif not loss.knows_gram():
            nnz = A.nnz * (sqrt(share) if A.sparse else share) if entries is None else (
                A.entries(entries))
            total += <double>gram_cost(loss.rows, size, nnz, not problem.quadratic)
    return total


def update_cost(problem, int64_t size):
    """Of one variable."""
    return <double>product_cost(problem, size) * 0.7 + <double>DENSE_ENTRY_COST * size * size


@cython.final
cdef class Factor:
    """It keeps the curvatures at which it was formed, and follows the face by updates.

    `exact` tells whether the Hessian is still the same. Rising `keys` name a problem's variables
    across working sets.
    """

    cdef readonly object cholesky
    cdef readonly bint exact
    cdef object keys, curvature  # of the last face
    cdef object frozen, numbers, next_keys

    def __init__(self):
        self.cholesky, self.keys = Cholesky(), new_integers(0)

    def changes(self, keys, entries):
        """Find the factor's variables among these entries. Return how many come or go."""
        order = self.cholesky.order
        self.next_keys, self.numbers = keys.take(entries), new_integers(len(order))
        cdef int64_t count = len(entries), kept = 0, k = 0, before = len(self.keys)
        cdef int64_t* old = integers(self.keys, before)
        cdef int64_t* new = integers(self.next_keys, count)
        cdef int64_t* place = integers(order, len(order))
        cdef int64_t* number = integers(self.numbers, len(order))
        translation = new_integers(before)
        cdef int64_t* now = integers(translation, before)
        for i in range(before):
            while k < count and new[k] < old[i]:
                k += 1
            now[i] = k if k < count and new[k] == old[i] else -1
        for i in range(len(order)):
            number[i] = now[place[i]]
            kept += number[i] >= 0
        return count + len(order) - 2 * kept

    def form(self, problem, curvatures, face, keys, double negligible, precision, bint rough):
        if rough:
            curvatures = [
                Curvature(loss.rows, W.diagonal) for loss, W in zip(problem.losses, curvatures)]
        hessian = Hessian(problem, curvatures, face.entries, negligible)

        def system(single):
            matrix = hessian.dense(single)
            if face.blocks is None:
                add_to_diagonal(matrix, face.curvature, 1)
            else:
                face.blocks.add_to(matrix)
            return matrix

        self.cholesky = Cholesky()
        self.cholesky = Cholesky(precision.factor(system, face.scales, ridge_for(curvatures, face)))
        self.keys, self.curvature = keys.take(face.entries), face.curvature
        self.frozen, self.exact = curvatures, not rough

    def update(self, problem, face):
        """After `changes` with the face's entries."""
        order, curvature = self.cholesky.order, face.curvature.copy()
        cdef int64_t count = len(curvature), size = len(order)
        marks = new_zeros(count)
        cdef double* present = doubles(marks, count)
        cdef double* own = doubles(curvature, count)
        cdef double* old = doubles(self.curvature, len(self.keys))
        cdef double* scale = doubles(face.scales, count)
        cdef int64_t* place = integers(order, size)
        cdef int64_t* number = integers(self.numbers, size)
        cdef int64_t j
        self.exact = problem.quadratic
        for i in range(size):
            j = number[i]
            if j >= 0:
                self.exact &= fabs(own[j] - old[place[i]]) <= SAME_CURVATURE * scale[j]
                own[j], present[j] = old[place[i]], 1
        self.cholesky.renumber(self.numbers)
        self.keys, self.curvature = self.next_keys, curvature
        if self.cholesky.size == count:
            return
        hessian, ridge = Hessian(problem, self.frozen, face.entries), ridge_for(self.frozen, face)
        for j in range(count):
            if not present[j]:
                column = hessian.column(j)
                diagonal = doubles(column, count)[j] + own[j]
                self.cholesky.append(j, column, diagonal, ridge * scale[j])
