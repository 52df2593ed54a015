"""Minimises over a few unpenalised variables, whose gradient no scaling can make feasible."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport (
    Spread, at, copied, doubles, gathered, largest, new_doubles, new_zeros, places, spread)
from cdframe.engine._columns cimport along
from cdframe.objective._composite cimport Composite, Point, part
from cdframe.objective._loss cimport Loss, LossValue
from cdframe.objective._restriction cimport restricted

import numpy as np

from cdframe.certify._objective_roundoff import term_size
from cdframe.certify._tolerances import (
    FLAT_RIDGE, LONG_SUM, MAX_CANCELLATION, OBJECTIVE_NOISE, SHORT_SUM)
from cdframe.linalg._cholesky import Cholesky
from cdframe.linalg._factorise import factorise
from cdframe.objective._hessian import Hessian
from cdframe.objective._shape import unpenalised

cnp.import_array()

# Up to this many, such as an intercept, are minimised over before a check.
FEW_UNPENALISED = 32
cdef int NEWTON_STEPS = 12, TRIALS = 4
# The least eigenvalue of their correlations, below which a gain may hide.
cdef double DEPENDENT = 1e-4
cdef double LITTLE = 1e-3  # of the objective


cdef tuple gradient_roundoff(Loss loss, LossValue at_z):
    """The roundoff of the loss's gradient in its columns, through the products and through z, as a
    factor and the squares of what it multiplies."""
    cdef int64_t n = len(at_z.z)
    errors = new_doubles(n)
    cdef double* error = doubles(errors, n)
    cdef double* z = doubles(at_z.z, n)
    cdef double* slope = doubles(at_z.gradient, n)
    cdef Spread curvature = spread(at_z.curvature, n)
    cdef double top = max(largest(at_z.gradient) or 1.0, DBL_MIN)
    cdef double unit = 1 / top, most = MAX_CANCELLATION
    for i in range(n):  # curvature has no limit at the edge of a domain
        error[i] = (fabs(slope[i]) * unit + min(at(curvature, i) * fabs(z[i]) * unit, most)) ** 2
    cdef double share = DBL_EPSILON * (<double>SHORT_SUM + <double>LONG_SUM * sqrt(n)) * sqrt(n)
    return share * top, loss.matrix.squares(errors)


@cython.final
cdef class Unpenalised:
    """Newton's method on the affine pieces alone. It makes no full pass, and serves every positive
    weight of g."""

    cdef readonly object pieces
    cdef readonly bint flat  # g is constant in them
    cdef object entries
    cdef Composite own
    cdef bint elementwise, independent

    def __init__(self, problem, pieces):
        self.pieces, self.entries = pieces, problem.g.entries(pieces)
        self.own = own = restricted(problem, self.entries, problem.g.take(pieces))
        self.elementwise = all([loss.terms.widest == 1 for loss in own.losses])
        self.flat, self.independent = not self.slope(problem).any(), True
        if own.g.size > 1:
            gram = own.hessian([np.ones(1)] * len(own.losses), np.arange(own.g.size))
            lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
            self.independent = np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0] > DEPENDENT

    @staticmethod
    def few_of(problem):
        free = unpenalised(problem.g)
        few = 0 < len(free) <= min(FEW_UNPENALISED, problem.g.count - 1)
        return Unpenalised(problem, free) if few else None

    cdef slope(self, problem):
        zero = np.zeros(len(self.entries))
        return problem.g.take(self.pieces).fenchel_young(zero, zero)[0]

    def approach(self, Composite problem not None, Point point not None):
        """A point after which these pieces have little to gain."""
        cdef Point lower
        for _ in range(NEWTON_STEPS):
            lower = self.newton_step(problem, point, self.residual(problem, point), LITTLE)
            if lower is None:
                break
            point = lower
        return point

    def minimise(self, Composite problem not None, Point point not None):
        """The point, and whether it is optimal in these pieces to rounding, and hides no gain."""
        cdef double excess, last = INFINITY
        cdef Point lower
        for _ in range(NEWTON_STEPS):
            residual = self.residual(problem, point)
            excess = self.excess(problem, point, residual)
            if excess == 0:
                return point, self.independent and largest(residual) < INFINITY
            lower = self.newton_step(problem, point, residual, 0) if excess < last else None
            if lower is None:
                break
            point, last = lower, excess
        return point, False

    def completed(self, Composite problem not None, x):
        """The point at an x that is all but optimal, after one Newton step in these pieces. That
        needs no value of the losses at x itself."""
        cdef Loss loss
        values = tuple([loss.at(loss.argument(x), 0.0) for loss in problem.losses])
        cdef Point point = problem.at(x, values, 0.0)
        d = self.direction(point, self.residual(problem, point))
        if not largest(d) < INFINITY:
            return problem.at(x)
        moves = [loss.matrix.matvec(d) for loss in self.own.losses]
        return self.moved(problem, point, d, moves, 1, None)

    cdef Point moved(self, Composite problem, Point point, d, moves, double length, penalty):
        cdef Loss loss
        cdef int64_t* place = places(self.entries, len(point.x))
        x, values = copied(point.x), []
        for j in range(len(d)):
            doubles(x, len(x))[place[j]] += length * doubles(d, len(d))[j]
        for k in range(len(moves)):
            loss = problem.losses[k]
            values.append(loss.at(along(point.loss_values[k].z, length, moves[k])))
        return problem.at(x, tuple(values), penalty)

    cdef linear(self, Composite problem):
        linear = part(problem.q, self.entries)
        return linear if self.flat else linear + self.slope(problem)

    cdef residual(self, Composite problem, Point point):
        cdef Loss loss
        total = self.linear(problem)
        total = total if point.Qx is None else total + gathered(point.Qx, self.entries)
        for k in range(len(self.own.losses)):
            loss = self.own.losses[k]
            total = total + loss.matrix.rmatvec(point.loss_values[k].gradient)
        return total if len(total) == self.own.g.size else total + new_zeros(self.own.g.size)

    cdef double excess(self, Composite problem, Point point, residual) except? -1:
        """The most by which an entry of the residual exceeds its roundoff."""
        cdef int64_t n = self.own.g.size
        linear, rest = self.linear(problem), new_doubles(n)
        cdef Spread own = spread(linear, n)
        cdef double* left = doubles(rest, n)
        cdef double* entry = doubles(residual, n)
        cdef double share
        for j in range(n):
            left[j] = fabs(entry[j]) - <double>SHORT_SUM * DBL_EPSILON * fabs(at(own, j))
        for k in range(len(self.own.losses)):
            share, squares = gradient_roundoff(self.own.losses[k], point.loss_values[k])
            entry = doubles(squares, n)
            for j in range(n):
                left[j] -= share * sqrt(entry[j])
        for j in range(n):
            left[j] = 0 if left[j] < 0 else left[j]
        return largest(rest)

    cdef direction(self, Point point, residual):
        cdef Composite own = self.own
        if len(residual) == 1 and self.elementwise:
            return -residual / own.diagonal(point.curvatures)
        hessian = Hessian(own, own.curvatures(point)).dense()
        scale = hessian.diagonal()
        scale = np.where(scale > 0, scale, largest(scale.copy()))
        return Cholesky(factorise(hessian, scale, FLAT_RIDGE)).solve(-residual)

    cdef Point newton_step(self, Composite problem, Point point, residual, double least):
        """None if it fails, or promises less than this share of the objective's terms."""
        cdef Loss loss
        cdef Point trial
        cdef double size = term_size(problem, point), length = 1
        d = self.direction(point, residual)
        if not 0 < largest(d) < INFINITY or (least and -d.dot(residual) < least * size):
            return None
        moves = [loss.matrix.matvec(d) for loss in self.own.losses]
        for _ in range(TRIALS):
            trial = self.moved(
                problem, point, d, moves, length, point.penalty if self.flat else None)
            if trial.objective <= point.objective + <double>OBJECTIVE_NOISE * size:
                return trial
            length /= 2
        return None
