"""The Newton direction on a face of g: an active-set step, refined by conjugate gradients.

The preconditioner is the diagonal, a block for each output, or a Cholesky factor. A better or a
newer one is formed once the iterations since the last have cost as much as it would. The Hessian
of a loss of blocks takes a product for each variable, so its first factors are of the Gram matrix
under the diagonal of its curvature.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, largest
from cdframe.objective._composite cimport Composite

from functools import partial

import numpy as np

from cdframe.linalg._conjugate_gradient import conjugate_gradient
from cdframe.linalg._factorise import LEAST_RIDGE, Precision
from cdframe.linalg._line_search import backtrack
from cdframe.objective._hessian import Hessian, product_cost
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import BRIEF_WORK, DENSE_ENTRY_COST
from cdframe.subproblem._factor import Factor, forming_cost, ridge_for, update_cost
from cdframe.subproblem._output_blocks import OutputBlocks, deflated, output_count

cnp.import_array()

# Products that a step usually takes: with a stale factor, with none, and with none among kinks.
cdef double STALE_PRODUCTS = 2, PLAIN_PRODUCTS = 15, KINKED_PRODUCTS = 60
cdef double BLOCK_PRODUCTS = 4  # with a fresh block for each output
cdef double AHEAD = 2  # later steps ask for more accuracy, and so take so many times the iterations
cdef double SURER = 4  # a factor is preferred up to so many times the cost of iterating
cdef double LEAST_PIVOTS = 50
cdef double BRIEF_FORMING = 3e5  # below this, single precision would save less than its test costs
# A rough factor is tried where the true one costs so many times as much, and more than this work.
cdef double ROUGH_SAVING = 2, ROUGH_ABOVE = 3e6
cdef object DOUBLE = Precision(False)


@cython.final
cdef class System:
    """The whole objective's Hessian on a face. Its ridge keeps rounding from sending x afar."""

    cdef object hessian, face
    cdef double ridge

    def __init__(self, hessian, face, double ridge):
        self.hessian, self.face, self.ridge = hessian, face, ridge

    def __call__(self, d):
        product = self.hessian @ d
        if self.face.blocks is not None:
            return product + self.face.blocks.times(d)
        cdef int64_t n = len(d)
        cdef double* out = doubles(product, n)
        cdef double* own = doubles(self.face.curvature, n)
        cdef double* scale = doubles(self.face.scales, n)
        cdef double* v = doubles(d, n)
        for i in range(n):
            out[i] += (own[i] + self.ridge * scale[i]) * v[i]
        return product


cdef double solving_cost(int64_t size) except -1:
    return <double>DENSE_ENTRY_COST * size * size


cdef bint within(d, face) except -1:
    cdef int64_t n = len(d)
    cdef double* v = doubles(d, n)
    cdef double* lower = doubles(face.lower, n)
    cdef double* upper = doubles(face.upper, n)
    for i in range(n):
        if not lower[i] <= v[i] <= upper[i]:
            return False
    return True


def projected_search(system, face, d, int trials, double product, clock):
    """Backtrack along the step's projection on the face, until the model falls."""

    def attempt(length):
        trial = (length * d).clip(face.lower, face.upper)
        clock.charge(product)
        return trial if trial @ (face.residual + system(trial) / 2) < 0 else None

    return backtrack(attempt, trials)


@cython.final
cdef class NewtonDirection:
    cdef object factor, blocks, precision
    cdef double iterated, stale  # the work of all iterations, and of those since the last forming

    def __init__(self):
        self.factor, self.precision = Factor(), Precision(True)

    @property
    def factored(self):
        """Whether the last step had a factor, and so could follow the kinks."""
        return self.factor.cholesky.size > 0

    cdef (double, bint) next_factor(self, Composite problem, int64_t size, entries) except *:
        """Its cost, and whether it is rough."""
        cdef double whole = forming_cost(problem, size, entries), rough
        if max(self.iterated, ROUGH_ABOVE) < whole < INFINITY:
            rough = forming_cost(problem, size, entries, True)
            if ROUGH_SAVING * rough < whole:
                return rough, True
        return whole, False

    def cost(self, Composite problem not None, int64_t size):
        """About what a step on a face of this size would cost."""
        cdef int64_t held = self.factor.cholesky.size
        cdef double factoring = self.next_factor(problem, size, None)[0]
        if held and problem.g.widest == 1 and factoring < INFINITY:
            factoring = min(factoring, (1 + abs(size - held)) * <double>update_cost(problem, size))
        cdef double iterating = KINKED_PRODUCTS * <double>product_cost(problem, size)
        return factoring if factoring < SURER * iterating else iterating

    def step(
        self, Composite problem not None, keys, curvatures, face, double fall, double negligible,
        double credit, budget,
    ):
        """A step in the face's entries that lowers the quadratic model, or None.

        The squared residual is to fall by `fall`. `credit` is the work that sweeps would take.
        Rows with the `negligible` share of the mean curvature may be left out.
        """
        cdef int64_t size = len(face.entries)
        cdef double product = product_cost(problem, size), work
        cdef double iterating = self.iterated + PLAIN_PRODUCTS * product
        cdef double affordable = iterating if face.smooth else max(credit, iterating)
        cdef double forming = self.prepare(
            problem, keys, curvatures, face, negligible, affordable, budget.clock)
        clock, residual, factored = budget.clock, face.residual, self.factored
        # An active-set step with the factor finds the entries that reach a kink or a bound.
        first = blocked = None
        if factored and (self.factor.exact or not face.smooth):
            first = self.active_set_step(face, clock)
            if self.factor.exact or not self.factored:
                return first
        # Conjugate gradients then solve for the others with the true Hessian.
        hessian = Hessian(problem, curvatures, face.entries, negligible)
        system = System(hessian, face, LEAST_RIDGE if face.smooth else ridge_for(curvatures, face))
        if factored:
            precondition, work = self.factor.cholesky.solve, forming
            product += solving_cost(size)
            if self.factor.cholesky.size < size:
                blocked = first.copy()
                blocked[self.factor.cholesky.order] = 0
                residual = residual + system(blocked) if largest(blocked) else residual
        else:
            precondition = self.unfactored(problem, curvatures, face, hessian, clock)
            work = min(forming - self.iterated, <double>budget.work if face.smooth else credit)
            if face.smooth:  # so that a better preconditioner is not long overdue
                work = min(work, OutputBlocks.forming_cost(problem, size, False) - self.stale)
        share = Budget(clock, max(min(work, <double>budget.work), PLAIN_PRODUCTS * product))
        d = self.iterate(system, precondition, residual, fall, product, share)
        d = d if blocked is None else d + blocked
        if face.smooth or within(d, face):
            return d
        d = projected_search(system, face, d, 1 if factored else 12, product, clock)
        return first if d is None else d

    cdef active_set_step(self, face, clock):
        """The entries that it stops leave the factor."""
        cdef int64_t size = len(face.entries)
        pivots = <int64_t>max(LEAST_PIVOTS, <double>BRIEF_WORK / solving_cost(size))
        d = self.factor.cholesky.bounded_step(face.residual, face.lower, face.upper, pivots)
        clock.charge(2 * solving_cost(size) * (1 + size - self.factor.cholesky.size))
        return d

    cdef iterate(self, system, precondition, residual, double fall, double product, budget):
        """Also note the work that a fresh preconditioner would have saved."""
        cdef double before = budget.clock.work
        d = conjugate_gradient(system, precondition, -residual, fall, product, budget)
        cdef double work = <double>budget.clock.work - before
        cdef double if_fresh = 0.5 if self.factored or self.blocks is None else BLOCK_PRODUCTS
        self.iterated += work
        self.stale += max(work - if_fresh * product, 0.0)
        return d

    cdef double prepare(
        self, Composite problem, keys, curvatures, face, double negligible, double affordable, clock
    ) except -1:
        """Form, update or drop the factor. Return what forming it costs."""
        cdef int64_t size = len(face.entries)
        cdef double forming, updating = INFINITY, waste = 0
        cdef bint rough
        forming, rough = self.next_factor(problem, size, face.entries)
        if self.factor.cholesky.size and face.blocks is None and forming < INFINITY:
            updating = self.factor.changes(keys, face.entries)
            updating *= <double>update_cost(problem, size)
        if not problem.quadratic:
            waste = STALE_PRODUCTS * <double>product_cost(problem, size)
        if min(forming, updating) > affordable:
            self.factor = Factor()
        elif forming <= updating + self.stale + waste:
            # A loss of blocks is often flat in some direction, which single precision would blur.
            exact = problem.quadratic or forming < BRIEF_FORMING or any(
                [W.terms is not None for W in curvatures])
            precision = DOUBLE if exact else self.precision
            self.factor.form(problem, curvatures, face, keys, negligible, precision, rough)
            clock.charge(forming)
            self.stale = 0
        else:
            self.factor.update(problem, face)
            clock.charge(updating)
        return forming

    cdef unfactored(self, problem, curvatures, face, hessian, clock):
        size = len(face.entries)
        if self.blocks is not None and self.blocks.size != size:
            self.blocks = None
        for shared in (False, True)[:2 if self.blocks is None else 1]:
            forming = OutputBlocks.forming_cost(problem, size, shared)
            saved = PLAIN_PRODUCTS if shared else STALE_PRODUCTS
            if forming <= AHEAD * self.stale + saved * hessian.cost:
                self.blocks = OutputBlocks(problem, curvatures[0], face, shared, self.precision)
                self.stale = 0
                clock.charge(forming)
                break
        if self.blocks is not None:
            precondition = self.blocks.solve
        else:
            diagonal = hessian.diagonal + face.curvature
            precondition = partial(np.multiply, 1 / np.where(diagonal > 0, diagonal, face.scales))
        outputs = output_count(problem, size)
        if outputs > 1 and curvatures[0].terms is not None and curvatures[0].weights is not None:
            return deflated(precondition, outputs, face.curvature)
        return precondition
