"""One small step along a path: predict, descend on the pieces that were close to moving, and check.

This is glmnet's loop with its strong rule (Tibshirani et al., 2012). A check that is not conclusive
is left to the rounds.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, integers

from cdframe.certificates._dual_bound import dual_bound
from cdframe.certificates._gap_scale import objective_roundoff, term_size
from cdframe.certificates._measures import Measures
from cdframe.certificates._tolerances import HARMLESS_ROUNDOFF, SUM_ROUNDOFF
from cdframe.objective._prox_gradient import Candidates
from cdframe.stopping._status import is_optimal
from cdframe.subproblem._quadratic_model import InnerTolerance

cnp.import_array()

cdef int TRIES = 3  # the strong rule seldom fails twice
cdef double AIM = 0.25  # of the allowed gap
cdef double CAUTION = 0.01  # of the last goal, after a descent that fell short


@cython.final
cdef class Homotopy:
    """`last` has the latest solution, for the weight `lam`, with its gradient."""

    cdef readonly object last
    cdef readonly double lam
    cdef object working_set, free, before
    cdef double lam_before

    def __init__(self, working_set, free):
        self.working_set, self.free = working_set, free

    def record(self, double lam, candidates):
        """Take a solution, or None."""
        self.before = None if self.last is None else self.last.point.x
        self.lam_before, self.lam, self.last = self.lam, lam, candidates

    def carried(self, problem, double lam):
        """The latest solution as a point of the problem with this weight."""
        point = self.last.point
        if self.lam == 0:
            return problem.at(point.x, point.loss_values)
        return point.with_values(point.smooth, point.penalty * lam / self.lam)

    def step(self, problem, double lam, double tol, budget, seed):
        """The candidates at the point reached, and its measures if they prove it optimal."""
        point, candidates = self.predicted(problem, lam), self.last
        # The gap is about sqrt(change * the curvatures' norm of x), or less.
        cdef double goal = (AIM * tol * <double>point.objective) ** 2 / curved_square(candidates)
        pieces = candidates.pieces
        for _ in range(TRIES):
            point = self.working_set.descend(
                problem, point, pieces, InnerTolerance(goal, goal), budget, seed)
            exact = False
            if self.free is not None:
                point, exact = self.free.minimise(problem, point)
            budget.clock.charge(problem.pass_cost)
            candidates = Candidates(problem, point)
            measures = measured(candidates, candidates.marks(self.free.pieces) if exact else None, tol)
            if is_optimal(measures, tol):
                return candidates, measures
            if budget.spent or not measures.gap < INFINITY or not problem.workable(candidates.pieces):
                break
            pieces, goal = candidates.pieces, CAUTION * goal
        return candidates, None

    cdef predicted(self, problem, double lam):
        """Go on along the line through the last two solutions, if that is an improvement."""
        point = self.carried(problem, lam)
        if self.before is None or self.lam_before <= self.lam:
            return point
        if problem.quadratic and self.working_set.factored:  # the Newton step is exact
            return point
        # A quadratic's solution is linear in the weight, and others are nearer so in its logarithm.
        cdef double share = (self.lam - lam) / (self.lam_before - self.lam) if problem.quadratic else (
            log(self.lam / lam) / log(self.lam_before / self.lam))
        moved, entries = point.x.copy(), self.last.entries
        cdef double* x = doubles(moved, len(moved))
        cdef double* before = doubles(self.before, len(moved))
        cdef int64_t* entry = integers(entries, len(entries))
        cdef double ahead
        for k in range(len(entries)):
            ahead = x[entry[k]] + share * (x[entry[k]] - before[entry[k]])
            x[entry[k]] = ahead if ahead * x[entry[k]] > 0 else 0
        penalty = None
        if problem.g_vanishes:
            penalty = problem.g.take(self.last.pieces).value(moved.take(entries))
        guess = problem.at(moved, None, penalty)
        return guess if guess.objective < point.objective else point


cdef double curved_square(c) except? -1:
    """x' H x, with the diagonal of H at the rows' mean curvature."""
    cdef int64_t n = len(c.x)
    cdef double* x = doubles(c.x, n)
    cdef double* squares
    cdef double total = c.problem.diagonal_form(c.point.x), mean
    for loss, at_z in zip(c.problem.losses, c.point.loss_values):
        own = loss.squares().take(c.entries)
        squares, mean = doubles(own, n), at_z.mean_curvature
        for k in range(n):
            total += mean * squares[k] * x[k] * x[k]
    return total if total > 0 else INFINITY


cdef measured(candidates, exempt, double tol):
    """With the gap of the scaled gradient, relative to the objective: the least of all scales."""
    problem, point = candidates.problem, candidates.point
    cdef double objective = point.objective, size = term_size(problem, point)
    cdef double gap = dual_bound(candidates, exempt).gap
    cdef double harmless = max(<double>HARMLESS_ROUNDOFF, tol / 2) * fabs(objective)
    cdef double roundoff = objective_roundoff(problem, point, candidates.entries, size, harmless)
    gap += <double>SUM_ROUNDOFF * (size + gap)
    return Measures(objective, fabs(objective), gap, roundoff=roundoff if roundoff > harmless else 0.0)
