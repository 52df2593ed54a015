"""Accelerated coordinate descent. No update does work in proportion to the number of variables.

The point is base + c * lead, where only one piece of `base` and of `lead` changes at a time.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles
from cdframe.engine._columns cimport add, dot
from cdframe.engine._coupling cimport Coupling
from cdframe.engine._selection cimport Scorer, Selection
from cdframe.engine._state cimport Loss, State
from cdframe.runtime._clock cimport WorkClock

cnp.import_array()


cdef class Momentum(Scorer):
    """`base` is the problem's state. `lead` has x = 0, no linear term, and quadratic losses: with
    the same weights where the problem's are quadratic, and else with weights of one."""

    cdef State base, lead
    cdef Selection selection
    cdef WorkClock clock
    cdef object curvatures
    cdef double* curvature
    cdef double* block
    cdef double theta, c
    cdef readonly double weight  # of `lead` in the iterate: c from before its last update

    def __init__(self, State base, State lead, Selection selection, WorkClock clock, curvatures):
        self.base, self.lead, self.selection, self.clock = base, lead, selection, clock
        self.curvatures = curvatures
        self.curvature = doubles(curvatures, base.g.count)
        self.block = base.own(4 * base.g.widest)
        self.theta = self.c = 1

    cdef double gradient(self, int64_t first, int64_t width, double* out) noexcept nogil:
        """The smooth part's gradient at base + c * lead. Returns the work done."""
        cdef Loss* loss
        cdef double cost = 0
        if not self.base.quadratic:
            self.base.refresh_ahead(first, first + width, self.lead, self.c)
        for i in range(width):
            out[i] = self.base.partial(first + i) + self.c * self.lead.linear[first + i]
            for k in range(self.base.loss_count):
                loss = &self.lead.losses[k]
                if self.base.losses[k].terms == NULL:
                    out[i] += self.c * dot(loss.a, first + i, loss.slope)
            cost += (4 if self.base.quadratic else 25) * self.base.cost[first + i]
        return cost

    cdef inline void move(self, int64_t j, double new_base, double lead_change) noexcept nogil:
        cdef double* lead = self.lead.x
        if new_base != self.base.x[j]:
            self.base.shift(j, new_base - self.base.x[j])
            self.base.x[j] = new_base
        if lead_change != 0:
            self.lead.shift(j, lead_change)
            lead[j] += lead_change

    cdef double update(self) except -1 nogil:
        return 0

    def run(self, int64_t updates):
        """Make this many updates, or as many as time allows. Return their count."""
        cdef int64_t done = 0
        with nogil:
            while done < updates:
                done += 1
                if self.clock.spend(self.update()):
                    break
        return done


@cython.final
cdef class Accelerated(Momentum):
    """Fang et al.'s Algorithm 3 for a smooth g, in Lee and Sidford's variables.

    `base` is their z, which moves along a uniform piece; their x moves along the rule's pick.
    """

    cdef double full_gradient(self, int64_t piece, double* out) noexcept nogil:
        cdef int64_t first = self.base.g.first(piece), width = self.base.g.first(piece + 1) - first
        cdef double* point = self.block + 2 * self.base.g.widest
        cdef double* own = point + width
        cdef double cost = self.gradient(first, width, out)
        for i in range(width):
            point[i] = self.base.x[first + i] + self.c * self.lead.x[first + i]
        self.base.g.gradient_range(piece, piece + 1, point, own, self.base.work)
        for i in range(width):
            out[i] += own[i]
        return cost

    cdef double score(self, int64_t piece) except -1 nogil:
        cdef double total = 0
        self.clock.spend(self.full_gradient(piece, self.block))
        for i in range(self.base.g.first(piece + 1) - self.base.g.first(piece)):
            total += self.block[i] / self.curvature[piece] * self.block[i]
        return total

    cdef double update(self) except -1 nogil:
        cdef int64_t count = self.base.g.count, first
        cdef int64_t best = self.selection.pick(NULL, count, 0, self)
        cdef int64_t other = self.selection.companion(best, count)
        cdef double* at_best = self.block
        cdef double* at_other = at_best if other == best else self.block + self.base.g.widest
        cdef double change, cost = self.full_gradient(best, at_best)
        if other != best:
            cost += self.full_gradient(other, at_other)
        first = self.base.g.first(best)
        for j in range(first, self.base.g.first(best + 1)):
            self.move(j, self.base.x[j], -at_best[j - first] / self.curvature[best] / self.c)
        first = self.base.g.first(other)
        for j in range(first, self.base.g.first(other + 1)):
            change = -at_other[j - first] / (count * self.theta * self.curvature[other])
            self.move(j, self.base.x[j] + change, -change / self.c)
        self.weight, self.theta = self.c, next_theta(self.theta)
        self.c = self.theta * self.theta
        return cost


@cython.final
cdef class Smart(Momentum):
    """Fercoq's Algorithm 2: SMART-CD, which is APPROX without h."""

    cdef Coupling coupling
    cdef object arrays
    cdef double* coupled  # per piece: the curvature that h adds at the first smoothing
    cdef double* sigma    # per piece of h: one over the first smoothing parameter
    cdef double* centre
    cdef double* base_residual
    cdef double* lead_residual
    cdef readonly double sharpness  # the first smoothing parameter over the present one

    def __init__(self, State base, State lead, Selection selection, WorkClock clock, curvatures):
        Momentum.__init__(self, base, lead, selection, clock, curvatures)
        self.sharpness = 1
        for piece in range(base.g.count):
            self.theta = min(self.theta, selection.chance(piece, base.g.count))

    def couple(self, Coupling coupling, coupled, sigma, centre, residual):
        """Add h, smoothed around the dual point `centre`. `residual` is Ah x."""
        cdef int64_t rows = coupling.h.size
        self.coupling, self.arrays = coupling, (coupled, sigma, centre, residual)
        self.coupled = doubles(coupled, self.base.g.count)
        self.sigma = doubles(sigma, coupling.h.count)
        self.centre, self.base_residual = doubles(centre, rows), doubles(residual, rows)
        self.lead_residual = self.base.own(rows)

    cdef double update(self) except -1 nogil:
        cdef int64_t count = self.base.g.count, piece = self.selection.pick(NULL, count, 0, self)
        cdef int64_t first = self.base.g.first(piece), width = self.base.g.first(piece + 1) - first
        cdef double ratio = self.theta / self.selection.chance(piece, count)
        cdef double curvature = self.curvature[piece], change, step
        cdef double* x = self.base.x + first
        cdef double* new = self.block + width
        cdef double cost = self.gradient(first, width, self.block)
        cdef bint coupled = self.coupling is not None
        if coupled:
            cost += self.coupling.dual_step(
                piece, self.centre, self.sigma, self.sharpness, self.base_residual,
                self.lead_residual, self.c)
            curvature += self.sharpness * self.coupled[piece]
        step = 1 / (ratio * curvature)
        for i in range(width):
            if coupled:
                self.block[i] += dot(self.coupling.a, first + i, self.coupling.dual)
            self.block[i] = x[i] - step * self.block[i]
        self.base.g.prox_piece(piece, self.block, step, new, self.base.work)
        for i in range(width):
            change = new[i] - x[i]
            self.move(first + i, new[i], -(1 - ratio) / self.c * change)
            if coupled and change != 0:
                add(self.coupling.a, first + i, change, NULL, self.base_residual)
                add(self.coupling.a, first + i, -(1 - ratio) / self.c * change, NULL,
                    self.lead_residual)
        self.theta = next_smoothed_theta(self.theta) if coupled else next_theta(self.theta)
        self.weight, self.c = self.c, self.c * (1 - self.theta)
        self.sharpness *= 1 + self.theta
        return cost


cdef inline double next_theta(double theta) noexcept nogil:
    """The positive root of t^2 + theta^2 t - theta^2."""
    return 2 * theta / (theta + sqrt(theta * theta + 4))


cdef inline double next_smoothed_theta(double theta) noexcept nogil:
    """The positive root of t^3 + t^2 + theta^2 t - theta^2, by Newton's method."""
    cdef double square = theta * theta, t = theta / (1 + theta), move = 1
    while not -1e-6 * t < move < 1e-6 * t:
        move = (((t + 1) * t + square) * t - square) / ((3 * t + 2) * t + square)
        t -= move
    return t
