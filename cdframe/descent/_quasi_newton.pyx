"""Proximal quasi-Newton steps on a tall problem, at one gradient each and no line search.

The Hessian in all variables lasts, also along a path. It follows the loss by the update of Broyden,
Fletcher, Goldfarb and Shanno where a new factor is cheap, and is formed afresh once its errors have
cost as much as that would.

Under a norm the steps aim at a slightly lower weight. The gradient is then a dual point as it is,
and the bound needs no conjugate of the loss.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport copied, doubles
from cdframe.engine._columns cimport along, vector_add
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._loss cimport Loss

import numpy as np

from cdframe.certify._tolerances import FLAT_RIDGE
from cdframe.engine._anderson import Anderson
from cdframe.engine._descent import Descent
from cdframe.engine._gap import gap_at_scale
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Selection
from cdframe.engine._state import State
from cdframe.matrix import StoredMatrix
from cdframe.objective._hessian import Hessian
from cdframe.runtime._costs import GRADIENT_ENTRY_COST, NEWTON_STEP_OVERHEAD, factoring_cost
from cdframe.subproblem._factor import forming_cost
from cdframe.subproblem._prox_newton import SolverHistory, minimise_model
from cdframe.subproblem._quadratic_model import ANDERSON_MEMORY, InnerTolerance

cnp.import_array()

cdef int64_t ROWS_PER_VARIABLE = 10  # with fewer, the Hessian changes too quickly
# The steps that forming it may cost, and the most by which a path multiplies them: where the
# classes come apart, a Hessian lasts for only a few values.
cdef double FORMING_STEPS = 8, LASTING = 3
cdef int MOST_UPDATES = 30
cdef int FRESH_STEPS = 3  # that a solve may take even with a new Hessian
# A step that meets this many times the model's curvature may have gone uphill.
cdef double UPHILL = 2
cdef double SLACK = 0.5  # the share of the allowed gap that the lower weight takes
cdef double INNER_FALL = 0.01  # of the change that stands for the allowed gap
cdef double SWEEPING = NEWTON_STEP_OVERHEAD / 2
cdef double UNSEEN = 1e3 * DBL_EPSILON  # a change of the slope along a step, beside its terms


cdef double cost_of_step(Composite problem) except -1:
    return 2 * problem.pass_cost + <double>GRADIENT_ENTRY_COST * (<Loss>problem.losses[0]).rows


@cython.final
cdef class QuasiNewton:
    cdef object free, exempt, hessian, matrix, history, x, gradient
    cdef double step_cost, forming, wasted
    cdef double contraction  # of the error, by the last step
    cdef bint updates
    cdef bint sweeps  # they have solved every model for less than a Newton step costs
    cdef object cyclic
    cdef readonly bint arrived  # the last descent expects its end to be optimal

    @staticmethod
    def suiting(Composite problem not None, free, int64_t solves):
        if problem.quadratic or problem.Q is not None or len(problem.losses) != 1:
            return None
        cdef Loss loss = problem.losses[0]
        if loss.rows < ROWS_PER_VARIABLE * problem.g.size:
            return None
        cdef double affordable = FORMING_STEPS * min(sqrt(solves), LASTING) * cost_of_step(problem)
        cheap = not problem.confined and forming_cost(problem, problem.g.size) <= affordable
        return QuasiNewton(problem, free) if cheap else None

    def __init__(self, Composite problem not None, free):
        self.step_cost, self.forming = cost_of_step(problem), forming_cost(problem, problem.g.size)
        self.updates = factoring_cost(problem.g.size) < 2 * self.step_cost
        self.free, self.exempt = free, np.zeros(problem.g.count, np.bool_)
        if free is not None:
            self.exempt[free.pieces] = True
        self.wasted, self.contraction, self.sweeps, self.cyclic = INFINITY, 1, True, Selection(0)

    def descend(
        self, Composite problem not None, Point point not None, gradient, double tol, budget
    ):
        """A point that is no worse than the given one, which has this gradient."""
        cdef Loss loss = problem.losses[0]
        cdef Point end = point
        cdef double allowed = tol * fabs(point.objective), error = INFINITY, last, slack
        cdef Terms aimed
        x, self.arrived = point.x, False
        if not self.learn(x, gradient):
            self.wasted = INFINITY
        for step in range(MOST_UPDATES):
            if self.wasted >= self.forming:
                end = end if end.x is x else problem.at(x)
                if not end.objective <= point.objective + allowed:
                    break
                self.form(problem, end, gradient, budget.clock)
                allowed, point = tol * fabs(end.objective), end
            slack = self.slack(problem.g, x, allowed, tol)
            aimed = problem.g.replace(weight=(1 - slack) * problem.g.weight) if slack else problem.g
            target = self.minimiser(aimed, x, gradient, allowed, fabs(point.objective), budget)
            budget.clock.charge(self.step_cost)
            budget.used += problem.g.count
            self.wasted += self.step_cost * (step >= FRESH_STEPS)
            if error * self.contraction <= 1:  # then the last gradient is left to the check
                x, self.arrived, self.contraction = target, True, 2 * self.contraction
                break
            gradient = loss.matrix.rmatvec(loss.terms.gradient(loss.argument(target))) + problem.q
            if not self.learn(target, gradient):
                break
            gap, fall = gap_at_scale(
                aimed, target, gradient, problem.unanchored_q, 1.0, self.exempt)
            x, last = target, error
            error = max(gap / ((1 - SLACK) * allowed), fall / (slack or tol))
            if 0 < error / last < 1:
                self.contraction = error / last
            self.arrived = error <= 1
            if self.arrived or budget.spent:
                break
        if not self.arrived:
            self.wasted = INFINITY
        if x is not end.x:
            completes = self.arrived and self.free is not None
            end = self.free.completed(problem, x) if completes else problem.at(x)
        if end.objective <= point.objective + allowed:
            return end
        self.arrived = False
        return point

    cdef double slack(self, Terms g, x, double allowed, double tol) except -1:
        cdef double penalty = g.value(x) if "homogeneous" in g.atoms.traits else 0
        return min(SLACK * allowed / penalty, sqrt(tol)) if penalty > 0 else 0

    cdef int form(self, Composite problem, Point point, gradient, clock) except -1:
        self.hessian = np.ascontiguousarray(Hessian(problem, problem.curvatures(point)).dense())
        self.hessian[np.diag_indices(problem.g.size)] *= 1 + <double>FLAT_RIDGE
        self.matrix, self.history = StoredMatrix.trusted(self.hessian.T), SolverHistory()
        self.x, self.gradient, self.wasted = point.x, gradient, 0
        clock.charge(self.forming)

    cdef bint learn(self, x, gradient) except -1:
        """Take in a gradient. Return whether the model can be trusted that far."""
        if self.x is None or self.x is x:
            return self.x is x
        cdef int64_t n = len(x)
        move, change = along(x, -1, self.x), along(gradient, -1, self.gradient)
        foreseen, self.x, self.gradient = self.matrix.matvec(move), x, gradient
        cdef double* s = doubles(move, n)
        cdef double* y = doubles(change, n)
        cdef double* b = doubles(foreseen, n)
        cdef double* slope = doubles(gradient, n)
        cdef double* H = <double*>cnp.PyArray_DATA(self.hessian)
        cdef double found = 0, modelled = 0, terms = 0
        for j in range(n):
            found, modelled = found + s[j] * y[j], modelled + s[j] * b[j]
            terms += fabs(s[j] * slope[j])
        if fabs(found) + fabs(modelled) <= UNSEEN * terms:
            return True
        if not 0 < found < UPHILL * modelled:
            return False
        for j in range(n if self.updates else 0):
            vector_add(y[j] / found, y, H + j * n, n)
            vector_add(-b[j] / modelled, b, H + j * n, n)
        if self.updates:
            self.history.forget_factors()
        return True

    cdef minimiser(self, Terms g, x, gradient, double allowed, double objective, budget):
        """Of the model. A gap is about sqrt(change * the curvatures' norm of x), or less."""
        diagonal = np.maximum(self.hessian.diagonal(), 0)
        cdef double curved = 0
        cdef double* entry = doubles(diagonal, g.size)
        cdef double* at = doubles(x, g.size)
        for j in range(g.size):
            curved += entry[j] * at[j] * at[j]
        cdef double goal = INNER_FALL * allowed * allowed / (curved or objective)
        if self.sweeps:
            swept = copied(x)
            state = State(g, swept, copied(gradient), self.matrix.columns(), ())
            metric = Metric(state, diagonal, budget.clock)
            anderson = Anderson(state, ANDERSON_MEMORY)
            descent = Descent(state, metric, self.cyclic, anderson, budget.clock, False)
            if not metric.has_flat and descent.run(goal, INFINITY, SWEEPING):
                return swept
            self.sweeps = False
        used = budget.used  # the model's updates are no epochs
        x = minimise_model(
            g, x, gradient, self.matrix, diagonal, InnerTolerance(goal, goal), budget, self.history)
        budget.used = used
        return x
