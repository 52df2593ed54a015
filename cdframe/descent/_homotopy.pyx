"""One small step along a path: predict, descend on the pieces that were close to moving, and check.

This is glmnet's loop with its strong rule (Tibshirani et al., 2012). A check that is not conclusive
is left to the rounds.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport copied, doubles, gathered, integers
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._loss cimport Loss, LossValue
from cdframe.objective._prox_gradient cimport Candidates

from cdframe.certify._quick_check import quick_check
from cdframe.certify._status import is_optimal
from cdframe.subproblem._quadratic_model import InnerTolerance

cnp.import_array()

cdef int TRIES = 3  # the strong rule seldom fails twice
cdef double CAUTION = 0.01  # of the last goal, after a descent that fell short


cdef enum Prediction:
    USELESS, ROUGH, EXACT


@cython.final
cdef class Homotopy:
    """`last` has the latest solution, for the weight `lam`, with its gradient. `before` and
    `earlier` are the two solutions before it."""

    cdef readonly Candidates last
    cdef readonly double lam
    cdef object working_set, quasi_newton, free, before, earlier
    cdef double lam_before, lam_earlier

    def __init__(self, working_set, free, quasi_newton):
        self.working_set, self.free, self.quasi_newton = working_set, free, quasi_newton

    def record(self, double lam, Candidates candidates):
        """Take a solution, or None."""
        self.earlier, self.lam_earlier = self.before, self.lam_before
        self.before = None if self.last is None else self.last.point.x
        self.lam_before, self.lam, self.last = self.lam, lam, candidates

    cpdef Point carried(self, Composite problem, double lam):
        """The latest solution as a point of the problem with this weight."""
        cdef Point point = self.last.point
        if self.lam == 0:
            return problem.at(point.x, point.loss_values)
        return point.with_values(point.smooth, point.penalty * lam / self.lam)

    def step(self, Composite problem not None, double lam, double tol, budget, seed):
        """The candidates at the point reached, and its measures."""
        cdef Point point = self.carried(problem, lam)
        cdef Candidates candidates = self.last
        cdef Prediction prediction = self.prediction_for(problem, lam)
        cdef double goal = (tol * point.objective) ** 2 / curved_square(candidates)
        if prediction != USELESS:
            point = self.predicted(problem, lam, point)
        quasi_newton = self.quasi_newton
        for attempt in range(0 if prediction == EXACT else 1, 1 + TRIES):
            if quasi_newton is not None:
                point = quasi_newton.descend(problem, point, candidates.full_gradient, tol, budget)
                quasi_newton = quasi_newton if quasi_newton.arrived else None
            elif attempt > 0:
                point = self.working_set.descend(
                    problem, point, candidates.pieces, InnerTolerance(goal, goal), budget, seed)
                goal *= CAUTION
            budget.clock.charge(problem.pass_cost)
            candidates, measures = quick_check(problem, point, None, self.free, tol)
            point = candidates.point
            hopeful = measures.gap < INFINITY and problem.workable(candidates.pieces)
            if is_optimal(measures, tol) or budget.spent or not hopeful:
                break
        return candidates, measures

    cdef Prediction prediction_for(self, Composite problem, double lam) except *:
        """What the line through the last two solutions is worth. Newton's step on a quadratic, and
        quasi-Newton's from the last gradient, do as well without it."""
        if self.before is None or self.lam_before <= self.lam:
            return USELESS
        if self.is_linear(problem, lam):
            return EXACT
        newton = self.quasi_newton is not None or (problem.quadratic and self.working_set.factored)
        return USELESS if newton else ROUGH

    cdef bint is_linear(self, Composite problem, double lam) except -1:
        """Whether the last two solutions seem to lie on the same straight part of a Lasso's path as
        the next. If so, their line gives that without a descent."""
        if not (problem.quadratic and problem.g.widest == 1) or (
                "homogeneous" not in problem.g.atoms.traits):
            return False
        cdef Candidates last = self.last
        cdef double share = (self.lam - lam) / (self.lam_before - self.lam), ahead
        cdef double* x = doubles(last.x, last.g.size)
        cdef double* before = doubles(self.before, problem.g.size)
        cdef int64_t* entry = integers(last.entries, last.g.size)
        for k in range(last.g.size):
            ahead = x[k] + share * (x[k] - before[entry[k]])
            if not (x[k] * before[entry[k]] > 0 and x[k] * ahead > 0):
                return False  # it has just started to move, or is about to start or to stop
        return True

    cdef bint is_smooth(self) except -1:
        """Whether the last three solutions have the same support, and their weights have fallen."""
        if self.earlier is None or self.lam_earlier <= self.lam_before:
            return False
        cdef double* x = doubles(self.last.x, self.last.g.size)
        cdef double* earlier = doubles(self.earlier, self.last.problem.g.size)
        cdef int64_t* entry = integers(self.last.entries, self.last.g.size)
        for k in range(self.last.g.size):
            if (x[k] == 0) != (earlier[entry[k]] == 0):
                return False
        return True

    cdef Point predicted(self, Composite problem, double lam, Point point):
        """Go on along the line through the last two solutions, if that is an improvement."""
        # A quadratic's solution is linear in the weight, and others are nearer so in its logarithm.
        cdef double share = (self.lam - lam) / (self.lam_before - self.lam)
        if not problem.quadratic:
            share = log(self.lam / lam) / log(self.lam_before / self.lam)
        moved, entries = copied(point.x), self.last.entries
        cdef double* x = doubles(moved, len(moved))
        cdef double* before = doubles(self.before, len(moved))
        cdef int64_t* entry = integers(entries, len(entries))
        cdef double* earlier = before
        cdef double ahead, bend = 0, ratio = 0
        if not problem.quadratic and self.is_smooth():  # a parabola through three is better still
            earlier = doubles(self.earlier, len(moved))
            bend = share * log(self.lam_before / lam) / log(self.lam_earlier / self.lam)
            ratio = log(self.lam_before / self.lam) / log(self.lam_earlier / self.lam_before)
        for k in range(len(entries)):
            ahead = x[entry[k]] + (share + bend) * (x[entry[k]] - before[entry[k]])
            ahead -= bend * ratio * (before[entry[k]] - earlier[entry[k]])
            x[entry[k]] = ahead if ahead * x[entry[k]] > 0 else 0
        penalty = None
        if problem.g_vanishes and self.lam > 0:
            penalty = lam / self.lam * <double>self.last.g.value(gathered(moved, entries))
        cdef Point guess = problem.at(moved, None, penalty)
        return guess if guess.objective < point.objective else point


cdef double curved_square(Candidates c) except? -1:
    """x' H x, with the diagonal of H at the rows' mean curvature. A gap is at most about the root
    of this times an epoch's change."""
    cdef Loss loss
    cdef LossValue at_z
    cdef double* x = doubles(c.x, c.g.size)
    cdef int64_t* entry = integers(c.entries, c.g.size)
    cdef double* squares
    cdef double total = c.problem.diagonal_form(c.point.x)
    for k in range(len(c.problem.losses)):
        loss, at_z = c.problem.losses[k], c.point.loss_values[k]
        squares = doubles(loss.squares(), c.problem.g.size)
        for j in range(c.g.size):
            total += at_z.mean_curvature * squares[entry[j]] * x[j] * x[j]
    return total if total > 0 else INFINITY
