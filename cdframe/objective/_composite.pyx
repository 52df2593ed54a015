"""A smooth function plus a separable one."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport (
    Spread, at, copied, doubles, gathered, new_zeros, spread, sum_of)
from cdframe.engine._columns cimport along, vector_dot
from cdframe.objective._curvature cimport Curvature
from cdframe.objective._loss cimport Loss, LossValue

from functools import reduce

import numpy as np

from cdframe.matrix._square import principal
from cdframe.objective._loss import weighted_squares
from cdframe.runtime._costs import VECTOR_ENTRY_COST

cnp.import_array()

cdef object ZERO = np.zeros(1)
# The last gradient is kept if it is small beside the data: if a column takes so many nominal
# nanoseconds, or it has fewer than so many entries.
cdef double COSTLY_COLUMN = 100
cdef int64_t SHORT_GRADIENT = 10_000
cdef double Q_ROUNDOFF = 16 * DBL_EPSILON  # of each of the products in x'Qx


class NegativeCurvature(ValueError):
    """Q is indefinite, which the cheap test of a large matrix had missed."""


cpdef part(vector, index):
    """Index a vector that may hold one shared value."""
    return vector if len(vector) == 1 else gathered(vector, index)


@cython.final
cdef class Point:
    """A point with the products and values that belong to it. Its arrays are never changed."""

    def __init__(self, x, tuple loss_values not None, Qx, double xQx, double smooth,
                 double penalty):
        self.x, self.loss_values, self.Qx, self.xQx = x, loss_values, Qx, xQx
        self.smooth, self.penalty, self.objective = smooth, penalty, smooth + penalty

    cpdef Point with_values(self, double smooth, double penalty, tuple loss_values=None):
        """The same x in a problem with other terms."""
        loss_values = self.loss_values if loss_values is None else loss_values
        return Point(self.x, loss_values, self.Qx, self.xQx, smooth, penalty)

    @property
    def curvatures(self):
        """The diagonal of each loss's Hessian."""
        return [at_z.curvature for at_z in self.loss_values]


@cython.final
cdef class Composite:
    """constant + x'Qx / 2 + q'x + the losses + g(x)."""

    def __init__(self, tuple losses not None, Q, Q_diagonal, q, Terms g not None, bint g_vanishes,
                 double constant=0, origin=None):
        cdef Loss loss
        self.losses, self.Q, self.Q_diagonal, self.q, self.g = losses, Q, Q_diagonal, q, g
        self.g_vanishes, self.constant, self.origin = g_vanishes, constant, origin
        self.quadratic, self.matrices, self.unanchored_q = True, [], q
        self.has_q = len(q) != 1 or doubles(q, 1)[0] != 0
        self.pass_cost = <double>VECTOR_ENTRY_COST * g.size
        for loss in losses:
            self.quadratic &= loss.fixed_curvature is not None
            self.matrices.append(loss.matrix)
            self.curvature_cost += loss.rows * (1 if loss.widest == 1 else 3)
            self.unanchored_q = q if loss.anchor is None else ZERO
            self.confined |= <double>loss.matrix.room < INFINITY
        if Q is not None:
            self.matrices.append(Q)
        for matrix in self.matrices:
            self.pass_cost += <double>matrix.pass_cost

    @staticmethod
    def of(parts):
        losses = () if parts.f is None else (
            Loss.of(parts.f.matrix, parts.f.terms, parts.anchor, parts.hessian),)
        diagonal = ZERO if parts.Q is None else parts.Q.data.diagonal().astype(np.float64)
        g = parts.g.take(np.arange(1)) if parts.g.uniform else parts.g
        vanishes = not g.values(new_zeros(g.size)).any()
        return Composite(losses, parts.Q, diagonal, parts.q, parts.g, vanishes)

    def replace(self, losses=None, q=None, constant=None):
        return Composite(
            self.losses if losses is None else losses, self.Q, self.Q_diagonal,
            self.q if q is None else q, self.g, self.g_vanishes,
            self.constant if constant is None else constant, self.origin)

    cpdef Composite with_g(self, Terms g):
        """For other weights of g."""
        return Composite(self.losses, self.Q, self.Q_diagonal, self.q, g, self.g_vanishes,
                         self.constant, self.origin)

    cpdef bint workable(self, pieces) except -1:
        """Whether the matrices have room for a working set of these pieces."""
        for loss in self.losses if self.confined else ():
            if loss.matrix.room < INFINITY and not loss.matrix.workable(self.g.entries(pieces)):
                return False
        return True

    cpdef double linear_value(self, x) except? -1:
        cdef int64_t n = len(x)
        if not self.has_q:
            return 0
        if len(self.q) == 1:
            return doubles(self.q, 1)[0] * sum_of(doubles(x, n), n)
        return vector_dot(doubles(self.q, n), doubles(x, n), n)

    cpdef double diagonal_form(self, x) except? -1:
        """x' diag(Q) x, which is the size of the products that cancel in x'Qx."""
        if self.Q is None:
            return 0
        cdef Spread diagonal = spread(self.Q_diagonal, len(x))
        cdef double* entry = doubles(x, len(x))
        cdef double total = 0
        for j in range(len(x)):
            total += at(diagonal, j) * entry[j] * entry[j]
        return total

    cpdef Point at(self, x, tuple loss_values=None, penalty=None):
        cdef Loss loss
        cdef LossValue at_z
        cdef int64_t n = len(x)
        if loss_values is None:
            loss_values = tuple([loss.at(loss.argument(x)) for loss in self.losses])
        d = x if self.origin is None else x - self.origin
        Qx = None if self.Q is None else self.Q.matvec(d)
        cdef double xQx = 0 if Qx is None else vector_dot(doubles(d, n), doubles(Qx, n), n)
        if xQx < 0 and d is x and xQx < -Q_ROUNDOFF * sqrt(n) * self.diagonal_form(x):
            raise NegativeCurvature(
                "Q is not positive semidefinite: the solve met negative curvature")
        cdef double smooth = self.constant + xQx / 2 + self.linear_value(d)
        for at_z in loss_values:
            smooth += at_z.value
        return Point(
            x, loss_values, Qx, xQx, smooth, self.g.value(x) if penalty is None else penalty)

    cpdef list curvatures(self, Point point, floors=None):
        """The whole second derivative of each loss, raised to its floor."""
        return [Curvature.at(self.losses[k], point.loss_values[k], floors[k] if floors else None)
                for k in range(len(self.losses))]

    cpdef gradient(self, Point point):
        """The gradient of the smooth part: one full pass. The caller must not change it."""
        cdef Loss loss
        if self.last_point is point:
            return self.last_gradient
        total = None
        for k in range(len(self.losses)):
            loss = self.losses[k]
            term = loss.matrix.rmatvec(point.loss_values[k].gradient)
            total = term if total is None else total + term
        if point.Qx is not None:
            total = point.Qx.copy() if total is None else total + point.Qx
        total = new_zeros(self.g.size) if total is None else total
        if self.has_q:
            total += self.q
        if self.g.size < SHORT_GRADIENT or self.pass_cost > COSTLY_COLUMN * self.g.size:
            self.last_point, self.last_gradient = point, total
        return total

    def diagonal(self, weights):
        """The Hessian's diagonal, given each loss's curvature."""
        total = new_zeros(self.g.size) + self.Q_diagonal
        for loss, w in zip(self.losses, weights):
            total += weighted_squares(loss.matrix, w)
        return total

    cpdef rough_diagonal(self, Point point):
        """The same at the rows' mean curvature, which costs no pass."""
        cdef Loss loss
        total = new_zeros(self.g.size) if self.Q is None else copied(self.Q_diagonal)
        for k in range(len(self.losses)):
            loss = self.losses[k]
            total = along(total, point.loss_values[k].mean_curvature, loss.squares())
        return total

    def hessian(self, weights, entries, bint keep=False, bint single=False):
        """The Hessian on some variables, as a dense array that the caller must not change.

        With `keep`, later calls within these variables cost nothing for a quadratic loss.
        """
        parts = [loss.gram(w, entries, keep, single) for loss, w in zip(self.losses, weights)]
        if self.Q is not None:
            Q = principal(self.Q, entries)
            parts.append(np.asarray(Q if isinstance(Q, np.ndarray) else Q.toarray(), np.float64))
        return reduce(np.add, parts) if parts else np.zeros((len(entries),) * 2)
