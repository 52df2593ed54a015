"""Proximal Newton (Lee, Sun and Saunders, 2014): minimise a quadratic model, then search.

A model is minimised by sweeps, over the columns or over their Gram matrix, or by a Newton step on
the face of g. A costlier way is taken once the sweeps have cost as much as it would.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.stdint cimport int64_t, uint64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport Spread, at, doubles, largest, new_doubles, new_zeros, spread
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._loss cimport Loss, LossValue

import numpy as np

from cdframe.matrix import StoredMatrix
from cdframe.runtime._costs import (
    DENSE_ENTRY_COST, LOSS_ENTRY_COST, MODEL_OVERHEAD, NEWTON_STEP_OVERHEAD, gram_cost)
from cdframe.runtime._deadline import until_deadline
from cdframe.subproblem._block_face import BlockFace
from cdframe.subproblem._damped_search import DampedSearch
from cdframe.subproblem._face import Face
from cdframe.subproblem._newton_direction import NewtonDirection
from cdframe.subproblem._quadratic_model import (
    InnerTolerance, Outcome, QuadraticModel, are_close, row_weights)
from cdframe.subproblem._several_outputs import SeveralOutputs
from cdframe.subproblem._ssnal import Ssnal

cnp.import_array()

cdef double LEAST_EPOCHS = 10  # that sweeps take on any model
cdef double GRAM_SHARE = 1.0 / 3  # of its cost to sweep first, since Newton steps gain from it too
cdef double LEAST_SWEEPING = 0.25  # of a Newton step's cost, so that steps which fail leave time
cdef double FADE = 0.7  # of the sweeps' credit, at each new working set
# The share to which a model's squared residual has to fall: Eisenstat and Walker's forcing term.
cdef double LOOSEST = 0.25, TIGHTEST = 1e-3, LOOSEST_NEWTON = 0.03, TIGHTEST_NEWTON = 1e-14
cdef double MARGIN = 10  # by which a step aims below the goal, and the forcing term may fall
cdef double DISTRUST = 4  # of leaving rows out, after each poor step
cdef double BLOCK_NEWTON_STEPS = 20  # that a face of blocks takes, with their own algebra
cdef int PATIENCE = 3  # steps that do not halve the violation
cdef int64_t LEAST_LEAVING = 8, ROWS_PER_LEAVING = 20
cdef double DIVERGED = 1e30  # times the first objective: a check should see x before it overflows


@cython.final
cdef class SolverHistory:
    """What one descent learns for the next, on any working set."""

    cdef object search, newton, ssnal
    cdef double forcing
    cdef double contraction  # of the violation, by the last Newton step
    # A step of relative accuracy e may leave out rows below negligible * e of the mean curvature.
    cdef double negligible
    cdef double credit  # the work that sweeps have taken of late
    cdef SolverHistory on_gram  # set once a Gram matrix has been formed

    def __init__(self):
        self.search, self.newton, self.ssnal = DampedSearch(), NewtonDirection(), Ssnal()
        self.forcing, self.negligible = LOOSEST, 1

    @property
    def factored(self):
        return (self if self.on_gram is None else self.on_gram).newton.factored

    def forget_factors(self):
        """For other matrices, or other numbers of the variables."""
        self.newton, self.on_gram = NewtonDirection(), None


cdef double cost_of_gram(Composite problem) except -1:
    cdef Loss loss
    return sum([gram_cost(loss.rows, problem.g.size, loss.matrix.nnz)
                for loss in problem.losses if not loss.knows_gram()])


@cython.final
cdef class ProxNewton:
    """Descends on one problem. `keys` name its variables in the history.

    `problem` may be replaced by another with the same matrices.
    """

    cdef public Composite problem
    cdef SolverHistory history
    cdef object keys, model, gram, several, clock
    cdef tuple floored
    cdef list known_floors
    cdef uint64_t seed
    cdef int64_t rows
    cdef double pass_cost
    cdef double gram_cost  # infinite where sweeps on it would not be the cheaper
    cdef bint quadratic, by_rows, blocks_in_loss, has_envelope

    def __init__(self, Composite problem not None, uint64_t seed, SolverHistory history=None,
                 keys=None):
        cdef Loss loss
        cdef double size = problem.g.size, stored = 0
        cdef bint no_other_way = False
        self.problem, self.seed, self.history = problem, seed, history or SolverHistory()
        self.history.credit *= FADE
        self.keys = np.arange(problem.g.size) if keys is None else keys
        self.quadratic, self.pass_cost = problem.quadratic, problem.pass_cost
        for loss in problem.losses:
            self.rows += loss.rows
            self.blocks_in_loss |= loss.widest > 1
            self.has_envelope |= not isinstance(loss.terms, Terms)
        for matrix in problem.matrices:
            stored += <double>matrix.nnz
            if not matrix.has_columns:
                self.by_rows, no_other_way = True, no_other_way or matrix.nnz > matrix.room
        self.gram_cost = 0 if no_other_way else INFINITY
        if self.rows and not no_other_way and 2 * size * size <= stored and (
                2 * <double>DENSE_ENTRY_COST * size * size <= self.pass_cost):
            self.gram_cost = cost_of_gram(problem)

    def descend(self, Point point not None, goal, budget, int64_t max_steps=10_000):
        """Take up to `max_steps` steps toward the goal. x has NaN if an atom gave one."""
        self.clock = budget.clock
        self.floored = None
        with until_deadline(self.clock):
            self.several = self.several or SeveralOutputs.suiting(self.problem, self.clock)
            if self.several is not None:
                patience = BLOCK_NEWTON_STEPS * self.history.newton.cost(self.problem, len(point.x))
                x, done = self.several.descend(self.problem, point, goal, budget, patience)
                point = self.problem.at(x)
                if done:
                    return point
            return self.steps(point, goal, budget, max_steps)
        return point

    cdef steps(self, Point point, goal, budget, int64_t max_steps):
        cdef Composite problem = self.problem
        clock, search, start, last = self.clock, self.history.search, point, None
        cdef double rough = goal.rough, fine = goal.fine, gap = goal.gap
        cdef double target, violation = 0, length, left
        cdef double spare_until = <double>clock.work + <double>goal.spare_work
        cdef double floor = -DIVERGED * (1 + fabs(point.objective))
        cdef double record = INFINITY, travelled = 0
        cdef double overhead = NEWTON_STEP_OVERHEAD + LOSS_ENTRY_COST * self.rows
        overhead += 2 * self.pass_cost
        cdef bint elementwise = problem.g.widest == 1, newton_due = elementwise
        cdef int slow = 0
        for _ in range(max_steps):
            left = spare_until - <double>clock.work
            target = fine if left > 0 else rough
            if self.quadratic and self.gram_due():
                inner = InnerTolerance(rough, fine, left)
                return problem.at(self.through_gram(point, inner, budget).x)
            x = face = None
            if newton_due and elementwise:
                face = self.face_at(point)
                if last is None and point is not start:
                    self.history.contraction = min(<double>face.violation / violation, 1.0)
                violation = face.violation
                if gap and face.gap > 0:  # known, so that the goal need not be guessed
                    target = violation * gap * fabs(point.objective) / <double>face.gap
                if point is not start and violation <= max(target, <double>face.roundoff):
                    break
                x = self.newton_step(point, face, violation, target, last, budget)
            elif newton_due and not self.gram_due():
                x, violation = self.block_step(point, target, last, budget), INFINITY
            if x is not None:
                last = None
            else:
                inner = InnerTolerance(rough, fine, left) if self.quadratic else (
                    InnerTolerance(target, fine, overhead))
                last = self.sweep(point, inner, last, budget)
                x, violation = last.x, last.first_change
                if isnan(violation):
                    return problem.at(np.full(len(x), np.nan))
            if last is not None and self.quadratic:
                point, length = problem.at(x), 1
            else:
                point = search.search(problem, point, x, self.floors(point))
                length, travelled = search.length, travelled + <double>search.reach
            clock.charge(overhead)
            record, slow = (violation, 0) if violation < record / 2 else (record, slow + 1)
            if last is None:
                if length < 1 or slow:  # the rows that were left out may be to blame
                    self.history.negligible /= DISTRUST
                newton_due = elementwise and (face.smooth or (
                    length == 1 and slow < PATIENCE and self.history.newton.factored))
            elif last.interrupted:
                newton_due = elementwise or length == 1
            else:
                left = max(<double>last.last_change / 4, self.history.forcing * violation)
                target = fine if <double>clock.work < spare_until else rough
                if length == 1 and (self.quadratic or left <= target):
                    break
                newton_due = elementwise or (length == 1 and self.blocks_in_loss)
            if length == 0 and (newton_due or last is not None):
                break
            if slow >= PATIENCE and not search.visible and (last is None or not self.quadratic):
                break  # at rounding
            if budget.spent or point.objective < floor:
                break
        # The products have followed x by increments, each with the rounding of its own size.
        if travelled and (self.quadratic or problem.Q is not None or travelled > largest(point.x)):
            return problem.at(point.x)
        return point

    cdef double allowance(self) except -1:
        """What sweeps are expected to cost."""
        cdef double least = <double>MODEL_OVERHEAD + LEAST_EPOCHS * self.pass_cost
        return self.history.credit + (max(least, self.gram_cost) if self.gram_due() else least)

    cdef face_at(self, Point point):
        cdef Composite problem = self.problem
        cdef Loss loss
        cdef LossValue at_z
        gradient = problem.gradient(point)
        cdef int64_t n = len(gradient)
        diagonal = new_doubles(n)
        cdef double* entry = doubles(diagonal, n)
        cdef Spread own = spread(problem.Q_diagonal, n)
        cdef double* squares
        cdef double mean
        for j in range(n):
            entry[j] = at(own, j)
        for k in range(len(problem.losses)):
            loss, at_z = problem.losses[k], point.loss_values[k]
            kept = loss.squares()
            mean, squares = at_z.mean_curvature, doubles(kept, n)
            for j in range(n):
                entry[j] += mean * squares[j]
        return Face(problem.g, point.x, gradient, problem.q, diagonal)

    cdef newton_step(self, point, face, double violation, double target, last, budget):
        """None if sweeps are the cheaper, or no step is found."""
        face.describe(self.most_leaving)
        if not ((face.smooth and not self.has_envelope) or (last is not None and last.interrupted)):
            size = len(face.entries) + face.left_out
            if self.history.newton.cost(self.problem, size) > self.allowance():
                return None
        return self.step_on(point, face, violation, target, budget)

    cdef block_step(self, point, double target, last, budget):
        """The same for a g with blocks, whose face the sweeps have just found."""
        problem, descent = self.problem, self.model.descent
        if not last.interrupted and (
                self.history.newton.cost(problem, descent.moved) > self.allowance()):
            return None
        face = BlockFace(problem.g, point.x, problem.gradient(point), descent.subgradients,
                         1 / self.model.curvatures)
        return self.step_on(point, face, last.last_change, target, budget)

    cdef step_on(self, Point point, face, double violation, double target, budget):
        if not (len(face.entries) and violation > 0):
            return None
        problem, newton = self.problem, self.history.newton
        cdef double fall = target / violation / MARGIN, level = 0, negligible = 0
        if not self.quadratic:  # no more exact than the model is
            for at_z in point.loss_values:
                level += fabs(at_z.value)
            fall = max(fall, violation / level if level else 1.0,
                       self.history.contraction ** 2 / MARGIN)
        fall = min(max(fall, TIGHTEST_NEWTON), LOOSEST_NEWTON)
        if face.smooth and not (self.quadratic or self.has_envelope):
            negligible = self.history.negligible * sqrt(fall)
        curvatures = problem.curvatures(point, self.floors(point))
        d = newton.step(
            problem, self.keys, curvatures, face, fall, negligible, self.allowance(), budget)
        budget.used += problem.g.count
        if not (face.smooth or newton.factored):
            self.history.credit = 0
        return None if d is None or not largest(d) < INFINITY else face.moved(d)

    def most_leaving(self, int64_t off_kinks):
        """Too many at once would mostly be sent back, and more than the rows make no basis."""
        cdef int64_t most = max(LEAST_LEAVING, off_kinks // 2, self.rows // ROWS_PER_LEAVING)
        if self.problem.Q is None and "homogeneous" in self.problem.g.atoms.traits:
            return min(most, max(self.rows - off_kinks, 1))
        return most

    cdef sweep(self, point, goal, last, budget):
        cdef SolverHistory history = self.history
        cdef double before = self.clock.work, mismatch
        if self.gram_due():
            outcome = self.through_gram(point, goal, budget)
        else:
            weights = self.weights(point)
            if self.model is None or not are_close(weights, self.model.weights):
                self.seed += 1
                self.model = QuadraticModel(self.problem, weights, self.seed, history.ssnal)
            self.model.problem = self.problem
            forcing = 0.0 if self.quadratic else history.forcing
            outcome = self.model.minimise(point, goal, forcing, budget, self.patience)
        history.credit += <double>self.clock.work - before + (
            <double>MODEL_OVERHEAD if self.blocks_in_loss else 0)  # where sweeps need many models
        if last is not None and last.first_change > 0:
            # Solve the next model about as well as the last one described the problem.
            mismatch = (outcome.first_change - 1.2 * last.last_change) / last.first_change
            history.forcing = min(max(mismatch, history.forcing / MARGIN, TIGHTEST), LOOSEST)
        return outcome

    def patience(self, moving):
        """The work of sweeps after which a Newton step or the Gram matrix is due."""
        cdef double newton = self.history.newton.cost(self.problem, moving)
        cdef double least = max(LEAST_SWEEPING * newton, <double>MODEL_OVERHEAD)
        return min(max(newton - self.history.credit, least),
                   GRAM_SHARE * self.gram_cost - self.history.credit)

    cdef bint gram_due(self) noexcept:
        """A matrix stored by rows gives its Gram matrix as it lies, but sweeps need a copy."""
        cdef double swept = self.history.credit + LEAST_EPOCHS * self.pass_cost * self.quadratic
        return self.gram_cost < INFINITY and (self.by_rows or self.history.on_gram is not None
                                              or GRAM_SHARE * self.gram_cost <= swept)

    cdef through_gram(self, point, goal, budget):
        """Minimise the model as a problem of its own, whose Q is the Gram matrix."""
        problem, weights = self.problem, self.weights(point)
        if self.gram is None or not are_close(weights, self.gram[0]):
            cost = cost_of_gram(problem)
            gram = np.ascontiguousarray(problem.hessian(weights, np.arange(len(point.x)), True))
            self.gram = weights, StoredMatrix.trusted(gram.T), np.maximum(gram.diagonal(), 0)
            self.clock.charge(cost)
            goal = goal._replace(spare_work=max(goal.spare_work, cost))
            if self.history.on_gram is None or not self.quadratic:
                self.history.on_gram = SolverHistory()
        _, Q, diagonal = self.gram
        model = Composite((), Q, diagonal, problem.gradient(point), problem.g, False, 0.0, point.x)
        start = Point(point.x, (), new_zeros(len(diagonal)), 0.0, 0.0, point.penalty)
        solver = ProxNewton(model, self.seed, self.history.on_gram, self.keys)
        x = solver.descend(start, goal, budget).x
        d = x - point.x
        return Outcome(x, float((diagonal * d) @ d), 0.0)

    cdef list floors(self, Point point):
        """What the curvature of each loss's rows is raised to, unless it is quadratic."""
        search, losses, values = self.history.search, self.problem.losses, point.loss_values
        if values is not self.floored:  # the damping changes only with the point
            self.floored = values
            self.known_floors = [
                search.least_curvature(losses[k], values[k]) for k in range(len(values))]
        return self.known_floors

    cdef list weights(self, point):
        return list(map(row_weights, self.problem.losses, point.loss_values, self.floors(point)))
