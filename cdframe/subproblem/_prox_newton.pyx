"""Proximal Newton (Lee, Sun and Saunders, 2014): minimise a quadratic model, then search.

A model is minimised by sweeps, over the columns or over their Gram matrix, or by a Newton step on
the face of g. A costlier way is taken once the sweeps have cost as much as it would.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.stdint cimport int64_t, uint64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport largest, new_zeros
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._loss cimport Loss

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
cdef double CREDIT_FADE = 0.7  # of the sweeps' credit, at each new working set
# The share to which a model's squared residual has to fall: Eisenstat and Walker's forcing term.
cdef double LOOSEST = 0.25, TIGHTEST = 1e-3, LOOSEST_NEWTON = 0.03, TIGHTEST_NEWTON = 1e-14
cdef double FORCING_MARGIN = 10  # by which a step aims below the goal, and the term may fall
cdef double DISTRUST = 4  # of leaving rows out, after each poor step
cdef double BLOCK_NEWTON_STEPS = 20  # that a face of blocks takes, with their own algebra
cdef int SLOW_STEPS = 3  # in a row that do not halve the violation, after which a way has failed
cdef int64_t LEAST_LEAVING = 8, ROWS_PER_LEAVING = 20
cdef double DIVERGED = 1e30  # times the first objective: a check should see x before it overflows


cdef enum Next:
    SWEEPS, NEWTON_STEP, STOP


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


def minimise_model(Terms g, x, gradient, Q, diagonal, goal, budget, history, seed=0, keys=None):
    """Of g plus the quadratic that has this gradient at x, and the Hessian Q."""
    model = Composite((), Q, diagonal, gradient, g, False, 0.0, x)
    start = Point(x, (), new_zeros(len(x)), 0.0, 0.0, g.value(x))
    return ProxNewton(model, seed, history, keys).descend(start, goal, budget).x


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
    cdef object keys, model, gram, several
    cdef tuple floored
    cdef list known_floors
    cdef uint64_t seed
    cdef int64_t rows
    cdef double pass_cost
    cdef double step_overhead  # the work of a step, beside finding its direction
    cdef double gram_cost  # infinite where sweeps on it would not be the cheaper
    cdef bint quadratic, elementwise, by_rows, blocks_in_loss, has_envelope
    # Of the present descent.
    cdef object goal, budget, clock
    cdef double spare_until
    cdef object swept  # the outcome of the last step, if that was found by sweeps
    cdef object face  # of the last elementwise Newton step
    cdef double violation, least_violation
    cdef int slow_steps

    def __init__(self, Composite problem not None, uint64_t seed, SolverHistory history=None,
                 keys=None):
        cdef Loss loss
        cdef double size = problem.g.size, stored = 0
        cdef bint no_other_way = False
        self.problem, self.seed, self.history = problem, seed, history or SolverHistory()
        self.history.credit *= CREDIT_FADE
        self.keys = np.arange(problem.g.size) if keys is None else keys
        self.quadratic, self.pass_cost = problem.quadratic, problem.pass_cost
        for loss in problem.losses:
            self.rows += loss.rows
            self.blocks_in_loss |= loss.widest > 1
            self.has_envelope |= not isinstance(loss.terms, Terms)
        self.elementwise = problem.g.widest == 1
        self.step_overhead = NEWTON_STEP_OVERHEAD + LOSS_ENTRY_COST * self.rows + 2 * self.pass_cost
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
        self.goal, self.budget, self.clock, self.floored = goal, budget, budget.clock, None
        with until_deadline(self.clock):
            self.several = self.several or SeveralOutputs.suiting(self.problem, self.clock)
            if self.several is not None and not self.several.given_up:
                patience = BLOCK_NEWTON_STEPS * self.history.newton.cost(self.problem, len(point.x))
                x, done = self.several.descend(self.problem, point, goal, budget, patience)
                point = self.problem.at(x)
                if done:
                    return point
            point = self.steps(point, max_steps)
        self.swept = self.face = None  # their vectors are as long as x
        return point

    cdef Point steps(self, Point point, int64_t max_steps):
        cdef Composite problem = self.problem
        cdef Point start = point
        cdef Next way = NEWTON_STEP if self.elementwise else SWEEPS
        cdef double floor = -DIVERGED * (1 + fabs(point.objective)), travelled = 0, target, length
        search = self.history.search
        self.spare_until = <double>self.clock.work + <double>self.goal.spare_work
        self.swept, self.violation, self.least_violation, self.slow_steps = None, 0, INFINITY, 0
        for _ in range(max_steps):
            if self.quadratic and self.gram_due():
                return problem.at(self.through_gram(point, self.remaining_goal()).x)
            # Minimise the model: by a Newton step where one is due and cheap, and else by sweeps.
            x, target = None, self.target()
            if way == NEWTON_STEP and self.elementwise:
                target = self.find_face(point, target, point is not start)
                if point is not start and self.violation <= max(target, <double>self.face.roundoff):
                    break
                x = self.newton_step(point, target)
            elif way == NEWTON_STEP and not self.gram_due():
                x, self.violation = self.block_step(point, target), INFINITY
            self.swept = self.sweep(point, target) if x is None else None
            if x is None:
                x, self.violation = self.swept.x, self.swept.first_change
                if isnan(self.violation):
                    return problem.at(np.full(len(x), np.nan))
            # Search along the step, unless the model is the problem itself.
            if self.swept is not None and self.quadratic:
                point, length = problem.at(x), 1
            else:
                point = search.search(problem, point, x, self.floors(point))
                length, travelled = search.length, travelled + <double>search.reach
            self.clock.charge(self.step_overhead)
            way = self.next_way(length)
            if way == STOP or self.budget.spent or point.objective < floor:
                break
        # The products have followed x by increments, each with the rounding of its own size.
        if travelled and (self.quadratic or problem.Q is not None or travelled > largest(point.x)):
            return problem.at(point.x)
        return point

    cdef Next next_way(self, double length) except *:
        """After a step of which the search has taken this share."""
        self.slow_steps += 1
        if self.violation < self.least_violation / 2:
            self.least_violation, self.slow_steps = self.violation, 0
        way = self.after_newton(length) if self.swept is None else self.after_sweeps(length)
        if self.swept is None and way == SWEEPS:  # they may gain where Newton steps cannot
            return SWEEPS
        cdef bint searched = self.swept is None or not self.quadratic
        at_rounding = searched and self.slow_steps >= SLOW_STEPS and not self.history.search.visible
        return STOP if at_rounding or length == 0 else way

    cdef Next after_newton(self, double length) except *:
        """Among kinks, Newton steps go on only while they are whole, quick and follow the kinks."""
        if length < 1 or self.slow_steps:  # the rows that were left out may be to blame
            self.history.negligible /= DISTRUST
        good = length == 1 and self.slow_steps < SLOW_STEPS and self.history.newton.factored
        return NEWTON_STEP if self.elementwise and (self.face.smooth or good) else SWEEPS

    cdef Next after_sweeps(self, double length) except *:
        if self.swept.interrupted:
            return NEWTON_STEP if self.elementwise or length == 1 else SWEEPS
        cdef double left = max(
            <double>self.swept.last_change / 4, self.history.forcing * self.violation)
        if length == 1 and (self.quadratic or left <= self.target()):
            return STOP
        return NEWTON_STEP if self.elementwise or (length == 1 and self.blocks_in_loss) else SWEEPS

    cdef double target(self) except? -1:
        return self.goal.fine if <double>self.clock.work < self.spare_until else self.goal.rough

    cdef remaining_goal(self):
        spare_work = self.spare_until - <double>self.clock.work
        return InnerTolerance(self.goal.rough, self.goal.fine, spare_work)

    cdef double allowance(self) except -1:
        """What sweeps are expected to cost."""
        cdef double least = <double>MODEL_OVERHEAD + LEAST_EPOCHS * self.pass_cost
        return self.history.credit + (max(least, self.gram_cost) if self.gram_due() else least)

    cdef bint is_too_large(self, int64_t size) except -1:
        """Whether a Newton step on a face of this size would cost more than sweeps."""
        return self.history.newton.cost(self.problem, size) > self.allowance()

    cdef double find_face(self, Point point, double target, bint moved) except? -1:
        """Set the face and the violation. Return the target, which a known gap makes exact."""
        cdef Composite problem = self.problem
        gradient, diagonal = problem.gradient(point), problem.rough_diagonal(point)
        self.face = face = Face(problem.g, point.x, gradient, problem.q, diagonal)
        if moved and self.swept is None:
            self.history.contraction = min(<double>face.violation / self.violation, 1.0)
        self.violation = face.violation
        if self.goal.gap and face.gap > 0:
            return self.violation * <double>self.goal.gap * fabs(point.objective) / <double>face.gap
        return target

    cdef newton_step(self, point, double target):
        """None if sweeps are the cheaper, or no step is found."""
        face = self.face
        cdef bint asked_for = self.swept is not None and self.swept.interrupted
        cdef bint optional = not (asked_for or (face.smooth and not self.has_envelope))
        # Describing the face costs several sweeps, and most entries that move will be on it.
        if optional and self.is_too_large(face.moving // 2):
            return None
        face.describe(self.most_leaving)
        if optional and self.is_too_large(len(face.entries) + face.left_out):
            return None
        return self.step_on(point, face, self.violation, target)

    cdef block_step(self, point, double target):
        """The same for a g with blocks, whose face the sweeps have just found."""
        problem, descent = self.problem, self.model.descent
        if not self.swept.interrupted and self.is_too_large(descent.moved):
            return None
        face = BlockFace(problem.g, point.x, problem.gradient(point), descent.subgradients,
                         1 / self.model.curvatures)
        return self.step_on(point, face, self.swept.last_change, target)

    cdef step_on(self, Point point, face, double violation, double target):
        if not (len(face.entries) and violation > 0):
            return None
        problem, newton = self.problem, self.history.newton
        cdef double fall = target / violation / FORCING_MARGIN, level = 0, negligible = 0
        if not self.quadratic:  # the step need be no more exact than the model is
            for at_z in point.loss_values:
                level += fabs(at_z.value)
            fall = max(fall, violation / level if level else 1.0,
                       self.history.contraction ** 2 / FORCING_MARGIN)
        fall = min(max(fall, TIGHTEST_NEWTON), LOOSEST_NEWTON)
        if face.smooth and not (self.quadratic or self.has_envelope):
            negligible = self.history.negligible * sqrt(fall)
        curvatures = problem.curvatures(point, self.floors(point))
        d = newton.step(
            problem, self.keys, curvatures, face, fall, negligible, self.allowance(), self.budget)
        self.budget.used += problem.g.count
        if not (face.smooth or newton.factored):
            self.history.credit = 0
        return None if d is None or not largest(d) < INFINITY else face.moved(d)

    def most_leaving(self, int64_t off_kinks):
        """Too many at once would mostly be sent back, and more than the rows make no basis."""
        cdef int64_t most = max(LEAST_LEAVING, off_kinks // 2, self.rows // ROWS_PER_LEAVING)
        if self.problem.Q is None and "homogeneous" in self.problem.g.atoms.traits:
            return min(most, max(self.rows - off_kinks, 1))
        return most

    cdef sweep(self, point, double target):
        cdef SolverHistory history = self.history
        cdef double before = self.clock.work, mismatch
        last, goal = self.swept, self.remaining_goal() if self.quadratic else (
            InnerTolerance(target, self.goal.fine, self.step_overhead))
        if self.gram_due():
            outcome = self.through_gram(point, goal)
        else:
            weights = self.weights(point)
            if self.model is None or not are_close(weights, self.model.weights):
                self.seed += 1
                self.model = QuadraticModel(self.problem, weights, self.seed, history.ssnal)
            self.model.problem = self.problem
            forcing = 0.0 if self.quadratic else history.forcing
            outcome = self.model.minimise(point, goal, forcing, self.budget, self.patience)
        history.credit += <double>self.clock.work - before + (
            <double>MODEL_OVERHEAD if self.blocks_in_loss else 0)  # where sweeps need many models
        if last is not None and last.first_change > 0:
            # Solve the next model about as well as the last one described the problem.
            mismatch = (outcome.first_change - 1.2 * last.last_change) / last.first_change
            mismatch = max(mismatch, history.forcing / FORCING_MARGIN, TIGHTEST)
            history.forcing = min(mismatch, LOOSEST)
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

    cdef through_gram(self, point, goal):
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
        x = minimise_model(problem.g, point.x, problem.gradient(point), Q, diagonal, goal,
                           self.budget, self.history.on_gram, self.seed, self.keys)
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
