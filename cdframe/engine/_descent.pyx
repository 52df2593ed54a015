"""The sweep of proximal coordinate descent."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cdframe.base._arrays cimport doubles, integers, new_zeros
from cdframe.engine._anderson cimport Anderson
from cdframe.engine._columns cimport prefetch
from cdframe.engine._metric cimport Metric
from cdframe.engine._radial cimport minimise_with_norm
from cdframe.engine._selection cimport Scorer, Selection
from cdframe.engine._state cimport State
from cdframe.runtime._clock cimport WorkClock

import numpy as np

from cdframe.runtime._costs import NEARLY_ALL

cnp.import_array()

# A piece waits while its recent change is below this share of the typical one.
cdef double SLIGHT = 0.03
cdef double CHANGE_FADE = 0.2  # what an update that moves less leaves of the recent change
cdef double MOST_LISTED = NEARLY_ALL
# All pieces are visited again after this many times their cost, or once that promises this share
# of the last epoch's gain for its cost.
cdef double REVISIT_WORK = 6, REVISIT_GAIN = 0.25
# The columns of a pass that costs less than this stay in the cache, and need no prefetching.
cdef double CACHED_COST = 5e4

# The widest block whose eigendecomposition is worth its cost, and fits the work space.
cdef int64_t EXACT_WIDTH = 32


cdef norm_weights(g, Metric metric):
    """For each small, curved piece that is a multiple of the Euclidean norm, that multiple."""
    radial = g.per_piece(g.atoms.having("radial", "homogeneous", "finite"))
    if not radial.any() or g.shift.any():
        return new_zeros(g.count)
    units = new_zeros(g.size)
    units[g.edges[:g.count]] = 1
    exact = radial & (np.diff(g.edges) <= EXACT_WIDTH) & metric.curved
    return np.where(exact, g.values(units), 0.0)


@cython.final
cdef class Descent(Scorer):
    """Sweeps over `state`.

    An epoch's *change* is the sum of curvature * |move|^2 over its updates: about twice the fall
    of the objective. With `eager`, pieces that barely move wait, and a block's update
    minimises over the block where plain descent takes one proximal step. With `dual`, the
    separable part is the conjugate of the state's g, which must be elementwise.
    """

    cdef State state
    cdef Metric metric
    cdef Selection selection
    cdef Anderson anderson
    cdef WorkClock clock
    cdef bint eager, dual
    cdef double slight, fade
    cdef object lists
    cdef int64_t* order
    cdef int64_t* active
    cdef int64_t active_count
    cdef double* recent  # each piece's change of late
    cdef double* subgradient
    cdef double* block
    cdef object norm_array
    cdef double* norm_weights  # positive for the pieces that `update_group` can take
    # The change since the last whole epoch, the share of it that shows up in the waiting pieces,
    # and the change that a whole epoch would have without that.
    cdef double since_whole, stir, expected
    cdef double epoch_cost, whole_cost, revisit_work
    cdef readonly object subgradients  # of g, from each piece's last update
    cdef readonly int64_t updates
    cdef readonly int64_t moved  # the entries of the pieces that the last whole epoch moved
    cdef readonly double change

    def __init__(self, State state, Metric metric, Selection selection, Anderson anderson,
                 WorkClock clock, bint eager, bint dual=False):
        self.state, self.metric, self.selection = state, metric, selection
        self.anderson, self.clock, self.eager, self.dual = anderson, clock, eager, dual
        # The dual's rows are about equally slow, so only those at rest wait, as in liblinear.
        self.slight, self.fade = (0.0, 0.0) if dual else (SLIGHT, CHANGE_FADE)
        self.lists = np.arange(2 * state.g.count)
        self.order = integers(self.lists, 2 * state.g.count)
        self.active = self.order + state.g.count
        self.subgradients = new_zeros(state.size)
        self.subgradient = doubles(self.subgradients, state.size)
        self.recent, self.block = state.own(state.g.count), state.own(5 * state.g.widest)
        self.change, self.stir = INFINITY, 0.1
        if eager and state.g.widest > 1:
            self.norm_array = norm_weights(state.g, metric)
            self.norm_weights = doubles(self.norm_array, state.g.count)

    cdef inline double update_entry(self, int64_t piece, int64_t j) noexcept nogil:
        cdef double step = self.metric.step[piece], old = self.state.x[j]
        cdef double argument = old - step * self.state.partial(j)
        cdef double new
        if self.dual:  # Moreau's identity
            new = argument * self.metric.curvature[piece]
            new = step * (new - self.state.g.prox_entry(
                piece, j, new, self.metric.curvature[piece], self.state.work))
        else:
            new = self.state.g.prox_entry(piece, j, argument, step, self.state.work)
        self.subgradient[j] = (argument - new) * self.metric.curvature[piece]
        if new == old:
            return 0
        self.state.x[j] = new
        self.state.shift(j, new - old)
        return (new - old) * self.metric.curvature[piece] * (new - old)

    cdef double update_group(
        self, int64_t piece, int64_t first, int64_t width, double weight
    ) noexcept nogil:
        """The exact minimum over a block whose penalty is weight * |x|."""
        cdef double* x = self.state.x + first
        cdef double* pull = self.block  # minus the gradient that x = 0 would have, over the weight
        cdef double* new = pull + width
        cdef double* before = new + width
        cdef double* after = before + width
        cdef const double* vectors
        cdef double norm = 0, change = 0
        cdef bint resting = True
        for i in range(width):
            resting, before[i], after[i], new[i] = resting and x[i] == 0, 0, 0, 0
        if not resting:
            self.metric.times(self.state, piece, x, before)
        for i in range(width):
            pull[i] = (before[i] - self.state.partial(first + i)) / weight
            norm += pull[i] * pull[i]
        if not norm <= 1:
            vectors = self.metric.spectrum(piece, first, width, self.state.work)
            minimise_with_norm(
                vectors, self.metric.values + first, width, pull, weight, new, after + width)
            self.metric.times(self.state, piece, new, after)
        for i in range(width):
            self.subgradient[first + i] = weight * pull[i] - after[i]
            if new[i] != x[i]:
                change += (new[i] - x[i]) * (after[i] - before[i])
                self.state.shift(first + i, new[i] - x[i])
                x[i] = new[i]
        return fabs(change)

    cdef double update_block(
        self, int64_t piece, int64_t first, int64_t width, double cost
    ) except? -1 nogil:
        """Accelerated proximal gradient steps on the block's own quadratic."""
        cdef double step = self.metric.step[piece], curvature = self.metric.curvature[piece]
        cdef double* x = self.state.x + first
        cdef double* gradient = self.block
        cdef double* lead = gradient + width  # where the next step starts, relative to x
        cdef double* argument = lead + width
        cdef double* new = argument + width
        cdef double* last = new + width
        cdef double change = 0, moved, turn, momentum, age = 0
        cdef double step_cost = 40 + 4 * width + min(<double>width * width / 2, 2 * cost)
        cdef int64_t steps = 1
        if self.eager:  # a block that is most of the problem is worth solving at any price
            steps = 50 if 4 * cost > self.state.pass_cost else min(50, 1 + <int>(cost / step_cost))
        for i in range(width):
            gradient[i] = self.state.partial(first + i)
            argument[i], lead[i], last[i] = x[i] - step * gradient[i], 0, x[i]
        for count in range(steps):
            if count:
                self.metric.times(self.state, piece, lead, argument)
                for i in range(width):
                    argument[i] = x[i] + lead[i] - step * (gradient[i] + argument[i])
            self.state.g.prox_piece(piece, argument, step, new, self.state.work)
            moved = turn = 0
            for i in range(width):
                moved += (new[i] - x[i] - lead[i]) * curvature * (new[i] - x[i] - lead[i])
                turn += (new[i] - x[i] - lead[i]) * (new[i] - last[i])
            if not count:
                change = moved
            if self.clock.spend(step_cost) or not moved > 1e-3 * change:
                break
            age = 0 if turn < 0 else age + 1
            momentum = max(age - 1, 0.0) / (age + 2)
            for i in range(width):
                lead[i], last[i] = new[i] - x[i] + momentum * (new[i] - last[i]), new[i]
        for i in range(width):
            self.subgradient[first + i] = (argument[i] - new[i]) * curvature
            if new[i] != x[i]:
                self.state.shift(first + i, new[i] - x[i])
                x[i] = new[i]
        return change

    cdef double score(self, int64_t piece) except -1 nogil:
        cdef int64_t first = self.state.g.first(piece)
        cdef int64_t width = self.state.g.first(piece + 1) - first
        cdef double step = self.metric.step[piece], total = 0
        cdef double* x = self.state.x + first
        cdef double* new = self.block + width
        for i in range(width):
            self.block[i] = x[i] - step * self.state.partial(first + i)
            self.clock.spend(self.state.cost[first + i])
        self.state.g.prox_piece(piece, self.block, step, new, self.state.work)
        for i in range(width):
            total += (new[i] - x[i]) * self.metric.curvature[piece] * (new[i] - x[i])
        return total

    cdef inline void prepare(self, int64_t later, int64_t soon) noexcept nogil:
        self.state.prepare(later, soon)
        prefetch(self.metric.step + later)
        prefetch(self.metric.curvature + later)
        prefetch(self.recent + later)
        prefetch(self.subgradient + self.state.g.first(later))

    cdef int epoch(self) except -1 nogil:
        """One turn for each active piece. Return whether the time ran out."""
        cdef int64_t count = self.active_count, piece, first, last
        cdef double change, cost, total = 0, unpaid = 0
        cdef bint streaming = self.selection.scattered and self.state.pass_cost > CACHED_COST
        cdef bint listed = self.selection.listed, scalar = self.state.g.edge == NULL, late = False
        cdef const int64_t* active = self.active
        cdef const double* costs = self.state.cost
        cdef double* recent = self.recent
        cdef int64_t turn = 0, moved = 0
        while turn < count and not late:
            if streaming and turn + 8 < count and active[turn + 2] != active[turn + 1] + 1:
                self.prepare(active[turn + 8], active[turn + 2])
            piece = active[turn] if listed else self.selection.pick(active, count, turn, self)
            first, last, turn = piece, piece + 1, turn + 1
            if not scalar:
                first, last = self.state.g.edge[piece], self.state.g.edge[piece + 1]
            cost = costs[first]
            if last == first + 1:
                change = self.update_entry(piece, first)
            else:
                for j in range(first + 1, last):
                    cost += costs[j]
                if self.norm_weights != NULL and self.norm_weights[piece] > 0:
                    change = self.update_group(piece, first, last - first, self.norm_weights[piece])
                    cost += 100 if change != 0 else 0
                else:
                    change = self.update_block(piece, first, last - first, cost)
            recent[piece] = max(change, recent[piece] * self.fade)
            if change != 0:
                total, moved, cost = total + change, moved + last - first, 2 * cost
                if not self.state.quadratic:
                    self.state.refresh(first, last)
                    cost *= 10
            unpaid += cost
            if unpaid > 1000 or not listed:
                late, unpaid = self.clock.spend(unpaid), 0
        self.change = total
        if count == self.state.g.count:
            self.moved = moved
        self.updates += turn
        return self.clock.spend(unpaid) or late

    cdef bint revisit_due(self, double goal) noexcept nogil:
        """Whether the next epoch should visit all pieces."""
        self.expected = 0
        for piece in range(self.state.g.count):
            self.expected += self.recent[piece]
        if self.clock.work >= self.revisit_work or not self.expected > goal:
            return True
        return (self.stir * self.since_whole * self.epoch_cost
                > REVISIT_GAIN * self.change * self.whole_cost)

    cdef void shortlist(self) noexcept nogil:
        """Slow modes often involve few pieces, such as two columns that are nearly alike. Those
        that moved far less wait until these have come down to their level."""
        cdef int64_t kept = 0, count = self.state.g.count
        cdef double typical = 0, share = 1 / self.expected
        for piece in range(count):
            typical += self.recent[piece] * share * self.recent[piece]
        for turn in range(count):
            self.active[kept] = self.order[turn]
            kept += self.recent[self.order[turn]] > self.slight * typical
        self.active_count = kept if 0 < kept <= MOST_LISTED * count else count

    cdef int activate(self, double goal) except -1 nogil:
        """List the pieces of the next epoch, in the rule's order. Return whether that is all."""
        cdef int64_t count = self.state.g.count
        cdef bint fresh = self.anderson is None or self.anderson.held == 1
        if not self.eager or self.revisit_due(goal):
            self.active_count = count
        elif fresh or self.active_count == count:  # extrapolation needs one list for its cycle
            self.shortlist()
        self.clock.spend(100 + count if self.eager else 0)
        if self.active_count < count:
            self.selection.begin(self.active, self.active_count, fresh)
            return False
        self.selection.begin(self.order, count, fresh)
        memcpy(self.active, self.order, count * sizeof(int64_t))
        return True

    cdef void take_stock(self, bint whole, double cost) noexcept nogil:
        """Learn from an epoch how soon the waiting pieces need another."""
        self.epoch_cost = cost
        if not whole:
            self.since_whole += self.change
            return
        if self.since_whole > 0:
            self.stir = max(self.change - self.expected, 0.0) / self.since_whole
        self.since_whole, self.whole_cost = 0, cost
        self.revisit_work = self.clock.work + REVISIT_WORK * self.state.pass_cost

    def run(self, double goal, double updates, double work):
        """Sweep until an epoch over all pieces changes at most `goal`, or about this many updates
        or this much work are spent. Return whether the goal was met."""
        cdef double before
        cdef bint whole, met = False
        updates += self.updates
        work += self.clock.work
        with nogil:
            while True:
                whole = self.activate(goal)
                before = self.clock.work
                if self.epoch() or not self.change < INFINITY:
                    break
                self.take_stock(whole, self.clock.work - before)
                met = whole and self.change <= goal
                if met:
                    break
                if self.anderson is not None and not self.selection.halfway:
                    if self.selection.repeats:
                        self.clock.spend(self.anderson.push(self.subgradient))
                    else:
                        self.anderson.restart()
                if self.updates >= updates or self.clock.work >= work:
                    break
        return met
