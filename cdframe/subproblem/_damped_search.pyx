"""The line search of proximal Newton (Lee, Sun and Saunders, 2014), with Levenberg's damping."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, largest, spread
from cdframe.engine._columns cimport along, vector_dot
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._loss cimport Loss, LossValue

cnp.import_array()

cdef double SUFFICIENT = 0.1  # the share of the promised fall that Armijo's test asks for
cdef double SHORTEST_CUT = 0.1, LONGEST_CUT = 0.5
cdef int MOST_CUTS = 200
# A quadratic gains half of what its slope promises. Beyond this share a longer step is tried: on an
# exponential tail, as of the logistic loss, Newton's steps fall short.
cdef double UNDERSHOT = 0.53, EXTENSION = 1.35
cdef int MOST_EXTENSIONS = 4
cdef double VALUE_ROUNDOFF = 16 * DBL_EPSILON
# Below this many roundoffs values cannot show an overshoot, but slopes can: one of this factor.
cdef double INVISIBLE = 10, OVERSHOOT = 1.5
cdef double SHORT_STEP = 0.25  # after a shorter one the damping rises
cdef double DAMPING_RISE = 4, DAMPING_FALL = 8
cdef double LEAST_CURVATURE = 1e-12  # of the mean, in any row


cdef inline double dot(u, v) except? -1:
    cdef int64_t n = len(u)
    return vector_dot(doubles(u, n), doubles(v, n), n)


cdef inline double weighted_square(weights, floor, v) except? -1:
    cdef int64_t n = len(v)
    cdef Spread w = spread(weights, n), least = spread(weights if floor is None else floor, n)
    cdef double* entry = doubles(v, n)
    cdef double total = 0
    for i in range(n):
        total += max(at(w, i), at(least, i)) * entry[i] * entry[i]
    return total


cdef row_shape(loss):
    """How damping is shared between the rows: by their weights."""
    weight = loss.terms.weight
    return weight if len(weight) == 1 else loss.terms.repeat(weight)


# The smooth part at one length of a step: its change, and each loss's argument and value.
@cython.final
cdef class Trial:
    cdef double length, change
    cdef list arguments, levels


cdef Trial attempt(Composite problem, Point point, moves, double slope, double dQd, double length):
    """`moves` are those of the losses' arguments, and the `slope` that of the other terms."""
    cdef Trial trial = Trial.__new__(Trial)
    values, count = point.loss_values, len(moves)
    trial.arguments = [along(values[k].z, length, moves[k]) for k in range(count)]
    trial.levels = [problem.losses[k].terms.value(trial.arguments[k]) for k in range(count)]
    trial.length, trial.change = length, length * slope + length * length * dQd / 2
    for k in range(count):
        trial.change += <double>trial.levels[k] - <double>values[k].value
    return trial


cdef Trial stretched(
    Composite problem, Point point, d, moves, double slope, double dQd, Trial trial, double fall
):
    """A longer step, while that lowers the objective by more than the `fall` so far."""
    cdef Trial longer
    cdef double total
    for _ in range(MOST_EXTENSIONS):
        longer = attempt(problem, point, moves, slope, dQd, EXTENSION * trial.length)
        total = problem.g.value(along(point.x, longer.length, d))
        total += longer.change - point.penalty
        if not total < fall:
            break
        trial, fall = longer, total
    return trial


@cython.final
cdef class DampedSearch:
    """Damps later models by the curvature that earlier ones missed.

    After a search, `length` is the share of the step accepted, `reach` its largest move, and
    `visible` tells whether the objective could show its gain.
    """

    cdef readonly double damping, length, reach
    cdef readonly bint visible

    def least_curvature(self, Loss loss not None, LossValue at_z not None):
        """What a row's curvature is raised to; None for a quadratic loss."""
        if loss.fixed_curvature is not None:
            return None
        shape = row_shape(loss)
        cdef int64_t n = len(at_z.z)
        cdef double* z = doubles(at_z.z, n)
        cdef double* gradient = doubles(at_z.gradient, n)
        cdef Spread shift = spread(loss.terms.shift, n)
        cdef double* share = doubles(shape, len(shape))
        cdef double rise = 0, run = 0, mean = at_z.mean_curvature, top = 0
        for i in range(n):
            rise += fabs(gradient[i])
            run += fabs(z[i] - at(shift, i))
        for i in range(len(shape)):
            top = max(top, share[i])
        # A secant through zero gives the scale where there is no curvature, as far out on Huber's.
        cdef double secant = rise / (run if run else n), floor = 0 if self.damping else secant
        if mean > DBL_EPSILON * secant:
            floor = LEAST_CURVATURE * min(mean, secant)
        return shape * max(self.damping, floor / (top if top else 1))

    def search(self, Composite problem not None, Point point not None, target, floors):
        """Backtrack from `target` toward the point. The model's curvatures have `floors`."""
        cdef LossValue at_z
        d, losses, values = along(target, -1, point.x), problem.losses, point.loss_values
        moves, Qd = [loss.matrix.matvec(d) for loss in losses], None
        before, after = problem.g.values(point.x), problem.g.values(target)
        cdef int64_t n = len(before), k, count = len(losses)
        cdef double* here = doubles(before, n)
        cdef double* there = doubles(after, n)
        cdef double* z
        cdef double* slope
        cdef double linear = problem.linear_value(d), dQd = 0, xQd = 0, penalty = 0, size = 0
        for i in range(n):
            penalty += there[i] - here[i]
            size += fabs(here[i])
        if problem.Q is not None:
            Qd = problem.Q.matvec(d)
            dQd, xQd = dot(d, Qd), dot(point.Qx, d)
        cdef double promised = linear + xQd + penalty, modelled = dQd
        for k in range(count):
            at_z, n = values[k], len(moves[k])
            promised += dot(at_z.gradient, moves[k])
            modelled += weighted_square(at_z.curvature, floors[k], moves[k])
            z, slope = doubles(at_z.z, n), doubles(at_z.gradient, n)
            size += fabs(at_z.value)
            for i in range(n):
                size += fabs(slope[i] * z[i])
        cdef double* move = doubles(d, len(d))
        cdef Spread q = spread(problem.q, len(d))
        cdef double cancelled = 0  # in the step's own linear term
        for i in range(len(d)):
            cancelled += fabs(at(q, i) * move[i])
        cdef double rounding = VALUE_ROUNDOFF * size, length = 1, curvature = dQd, change, parabola
        cdef Trial trial
        self.visible = modelled >= INVISIBLE * rounding
        if not (self.visible or problem.quadratic):
            for k in range(count):
                there_gradient = losses[k].terms.gradient(along(values[k].z, 1, moves[k]))
                curvature += dot(along(there_gradient, -1, values[k].gradient), moves[k])
            if 0 < OVERSHOOT * modelled < curvature < INFINITY:
                length = modelled / curvature
            if fabs(curvature) < INFINITY:  # slopes have decided: a block's value may be noisier
                rounding *= INVISIBLE * INVISIBLE
        for _ in range(MOST_CUTS):
            trial = attempt(problem, point, moves, linear + xQd, dQd, length)
            change = trial.change
            # By convexity, g changes by no more than its share of the whole step's change.
            if change + length * (penalty + VALUE_ROUNDOFF * cancelled) <= (
                    SUFFICIENT * length * min(promised, 0.0) + rounding):
                break
            parabola = promised * length / (2 * (promised * length - change - length * penalty))
            length *= min(parabola, LONGEST_CUT) if parabola > SHORTEST_CUT else SHORTEST_CUT
        else:
            self.length = 0
            return point
        self.length = length
        if length == 1 and self.visible and change + penalty < UNDERSHOT * promised < 0 and (
                "quadratic" in problem.g.atoms.traits and not problem.quadratic):
            trial = stretched(problem, point, d, moves, linear + xQd, dQd, trial, change + penalty)
            length = trial.length
        self.reach = length * largest(d)
        if length >= 1:
            self.damping /= DAMPING_FALL
        elif length < SHORT_STEP and not problem.quadratic and fabs(promised) < INFINITY:
            size = 0
            for k in range(count):
                size += weighted_square(row_shape(losses[k]), None, moves[k])
            if size > 0:
                missed = SHORT_STEP * modelled / length / size
                self.damping = max(DAMPING_RISE * self.damping, missed)
        x = target if length == 1 else along(point.x, length, d)
        values = tuple([losses[k].at(trial.arguments[k], trial.levels[k]) for k in range(count)])
        if Qd is None:
            return problem.at(x, values)
        # These follow by increments, which saves a product with Q.
        xQx, Qx = point.xQx + length * (2 * xQd + length * dQd), along(point.Qx, length, Qd)
        return Point(x, values, Qx, xQx, point.smooth + trial.change, problem.g.value(x))
