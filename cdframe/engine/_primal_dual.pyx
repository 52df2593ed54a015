"""Primal-dual coordinate descent with duplicated dual variables (Fercoq's Algorithm 1)."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles
from cdframe.engine._columns cimport add, dot
from cdframe.engine._coupling cimport Coupling
from cdframe.engine._selection cimport Selection
from cdframe.engine._state cimport State
from cdframe.runtime._clock cimport WorkClock

import numpy as np

cnp.import_array()


@cython.final
cdef class PrimalDual:
    """Each piece keeps its own copy of the dual variable of every row that it touches.

    `mean` (the paper's z) is the mean of a row's copies, and `residual` is Ah x. `tau` has a step
    per piece of g and `sigma` one per piece of h. All four may be changed between runs.
    """

    cdef State state
    cdef Coupling coupling
    cdef Selection selection
    cdef WorkClock clock
    cdef object arrays
    cdef double* tau
    cdef double* sigma
    cdef double* mean
    cdef double* residual
    cdef double* share   # one over each row's count of copies
    cdef double* copies
    cdef double* pull    # Ah' times the piece's own copies: the paper's w
    cdef double* block

    def __init__(self, State state, Coupling coupling, Selection selection, WorkClock clock,
                 tau, sigma, mean, residual):
        cdef int64_t rows = coupling.h.size
        self.state, self.coupling, self.selection, self.clock = state, coupling, selection, clock
        copies, share = mean[coupling.rows], 1 / np.maximum(coupling.copies(), 1)
        self.arrays = tau, sigma, mean, residual, copies, share
        self.tau, self.sigma = doubles(tau, state.g.count), doubles(sigma, coupling.h.count)
        self.mean, self.residual = doubles(mean, rows), doubles(residual, rows)
        self.copies, self.share = doubles(copies, len(copies)), doubles(share, rows)
        self.pull, self.block = state.own(state.size), state.own(2 * state.g.widest)
        for j in range(state.size):
            self.pull[j] = dot(coupling.a, j, self.mean)

    cdef double update(self, int64_t piece) noexcept nogil:
        cdef int64_t first = self.state.g.first(piece)
        cdef int64_t width = self.state.g.first(piece + 1) - first
        cdef int64_t row
        cdef double* x = self.state.x + first
        cdef double* new = self.block + width
        cdef double* dual = self.coupling.dual
        cdef bint moved = False
        cdef double pull, cost = self.coupling.dual_step(
            piece, self.mean, self.sigma, 1, self.residual, self.residual, 0)
        for run in range(self.coupling.run_edges[piece], self.coupling.run_edges[piece + 1]):
            for i in range(self.coupling.empty_count[run]):  # no piece holds a copy of these
                row = self.coupling.empty_rows[self.coupling.empty_first[run] + i]
                self.mean[row] = dual[row]
        for i in range(width):
            pull = dot(self.coupling.a, first + i, dual)
            self.block[i] = x[i] - self.tau[piece] * (
                self.state.partial(first + i) + 2 * pull - self.pull[first + i])
            self.pull[first + i] = pull
            cost += 2 * self.state.cost[first + i]
        self.state.g.prox_piece(piece, self.block, self.tau[piece], new, self.state.work)
        for i in range(self.coupling.row_edges[piece], self.coupling.row_edges[piece + 1]):
            row = self.coupling.row[i]
            self.mean[row] += self.share[row] * (dual[row] - self.copies[i])
            self.copies[i] = dual[row]
        for i in range(width):
            if new[i] != x[i]:
                self.state.shift(first + i, new[i] - x[i])
                add(self.coupling.a, first + i, new[i] - x[i], NULL, self.residual)
                x[i], moved = new[i], True
        if moved and not self.state.quadratic:
            self.state.refresh(first, first + width)
            cost *= 10
        return cost

    def run(self, int64_t updates):
        """Make this many updates, or as many as time allows. Return their count."""
        cdef int64_t done = 0
        with nogil:
            while done < updates:
                done += 1
                if self.clock.spend(
                        self.update(self.selection.pick(NULL, self.state.g.count, 0, None))):
                    break
        return done
