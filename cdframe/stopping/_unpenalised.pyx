"""Minimises over a few unpenalised variables, whose gradient no scaling can make feasible."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, gathered, largest, new_doubles, spread

import numpy as np

from cdframe.certificates._gap_scale import term_size
from cdframe.certificates._tolerances import LONG_SUM, MAX_CANCELLATION, OBJECTIVE_NOISE, SHORT_SUM
from cdframe.linalg._line_search import backtrack
from cdframe.objective._composite import part
from cdframe.objective._hessian import Hessian
from cdframe.objective._loss import LossValue
from cdframe.objective._restriction import restricted
from cdframe.objective._shape import unpenalised

cnp.import_array()

# Up to this many, such as an intercept, are minimised over before a check.
FEW_UNPENALISED = 32
cdef int NEWTON_STEPS = 12
cdef double DEPENDENT = 1e-4  # the least eigenvalue of their correlations, below which a gain may hide
# Singular values below these shares are dropped: of a Gram matrix, and of one from differences.
cdef double EXACT_RANK = 1e-13, DIFFERENCED_RANK = 1e-8


cdef gradient_roundoff(loss, at_z):
    """The roundoff of the loss's gradient in its columns, through the products and through z."""
    cdef int64_t n = len(at_z.z)
    errors = new_doubles(n)
    cdef double* error = doubles(errors, n)
    cdef double* z = doubles(at_z.z, n)
    cdef double* slope = doubles(at_z.gradient, n)
    cdef Spread curvature = spread(at_z.curvature, n)
    cdef double top = largest(at_z.gradient) or 1.0, most = MAX_CANCELLATION
    for i in range(n):  # curvature has no limit at the edge of a domain
        error[i] = (fabs(slope[i]) / top + min(at(curvature, i) * fabs(z[i]) / top, most)) ** 2
    cdef double share = DBL_EPSILON * (<double>SHORT_SUM + <double>LONG_SUM * sqrt(n)) * sqrt(n)
    return share * top * np.sqrt(loss.matrix.squares(errors))


@cython.final
cdef class Unpenalised:
    """Newton's method on the affine pieces alone. It makes no full pass, and serves every positive
    weight of g."""

    cdef readonly object pieces
    cdef readonly bint flat  # g is constant in them
    cdef object entries, own
    cdef bint elementwise, independent

    def __init__(self, problem, pieces):
        self.pieces, self.entries = pieces, problem.g.entries(pieces)
        self.own = own = restricted(problem, pieces)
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

    def minimise(self, problem, point):
        """The point, and whether it is optimal in these pieces to rounding, with no gain to hide."""
        linear = part(problem.q, self.entries)
        linear = linear if self.flat else linear + self.slope(problem)
        cdef double excess, last = INFINITY
        for _ in range(NEWTON_STEPS):
            residual = linear if point.Qx is None else linear + gathered(point.Qx, self.entries)
            roundoff = (SHORT_SUM * DBL_EPSILON) * np.abs(linear)
            for loss, at_z in zip(self.own.losses, point.loss_values):
                residual = residual + loss.matrix.rmatvec(at_z.gradient)
                roundoff = roundoff + gradient_roundoff(loss, at_z)
            excess = largest(np.maximum(np.abs(residual) - roundoff, 0))
            if excess == 0:
                return point, self.independent and largest(residual) < INFINITY
            lower = newton_step(self, problem, point, residual) if excess < last else None
            if lower is None:
                break
            point, last = lower, excess
        return point, False

    cdef direction(self, point, residual):
        own = self.own
        if len(residual) == 1 and self.elementwise:
            return -residual / own.diagonal(point.curvatures)
        if self.elementwise:
            hessian, rank = own.hessian(point.curvatures, np.arange(len(residual))), EXACT_RANK
        else:
            hessian, rank = Hessian(own, own.curvatures(point)).dense(), DIFFERENCED_RANK
        scale = np.sqrt(np.abs(hessian.diagonal()))
        if not (np.isfinite(hessian).all() and np.isfinite(residual).all() and scale.any()):
            return np.full(len(residual), np.nan)
        scale = np.where(scale > 0, scale, np.inf)
        return np.linalg.lstsq(hessian / scale / scale[:, None], -residual / scale, rank)[0] / scale


def newton_step(Unpenalised free, problem, point, residual):
    d = free.direction(point, residual + np.zeros(len(free.entries)))
    if not 0 < largest(d) < INFINITY:
        return None
    moves = [loss.matrix.matvec(d) for loss in free.own.losses]
    ceiling = point.objective + OBJECTIVE_NOISE * term_size(problem, point)

    def attempt(length):
        x = point.x.copy()
        x[free.entries] += length * d
        values = tuple([LossValue.of(loss, at_z.z + length * move)
                        for loss, at_z, move in zip(problem.losses, point.loss_values, moves)])
        trial = problem.at(x, values, point.penalty if free.flat else None)
        return trial if trial.objective <= ceiling else None

    return backtrack(attempt, 4)
