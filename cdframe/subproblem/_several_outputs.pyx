"""Block descent for a quadratic loss of A W, where no block of g reaches beyond a row of W.

A row's Hessian is then a multiple of the identity, so one proximal step minimises over it, and
one reading of a column of A, or of its Gram matrix, serves all outputs.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport doubles, integers, new_zeros
from cdframe.engine._columns cimport Columns, padded_width
from cdframe.objective._composite cimport Composite, Point

import numpy as np
import scipy.sparse as sp

from cdframe.matrix import StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.runtime._costs import (
    CALL_COST, MAX_FACTORED, ROUND_OVERHEAD, USUAL_EPOCHS, gram_cost)
from cdframe.subproblem._quadratic_model import ANDERSON_MEMORY as MEMORY

cnp.import_array()

cdef double PASSES_OF_A_ROUND = 4, PASSES_OF_A_SOLVE = 10
cdef double SLOW_FALL = 0.1, HOPELESS_FALL = 0.3  # of the change, over a run of epochs


def row_edges(Terms g, outputs):
    return np.arange(0, g.size + 1, outputs)


cdef bint shares_gram(matrix) except -1:
    """Whether the outputs of a Kronecker matrix are swept on the Gram matrix of its factor."""
    A, (rows, size) = matrix.factor, matrix.factor.shape
    return A.room == INFINITY and size <= MAX_FACTORED and size * size < 2 * A.nnz and (
        gram_cost(rows, size, A.nnz) < 2 * USUAL_EPOCHS * matrix.pass_cost)


def repays_whole_rows(matrix):
    """Under an elementwise g each output has a support of its own. Only a Gram matrix makes up for
    that, and only if it costs less than the working sets of all outputs would."""
    A, (rows, size) = matrix.factor, matrix.factor.shape
    apart = matrix.outputs * (PASSES_OF_A_SOLVE * A.pass_cost + ROUND_OVERHEAD)
    return rows > size and shares_gram(matrix) and gram_cost(rows, size, A.nnz) < apart


def sweeps_all_entries(Composite problem):
    """Whether an elementwise g is swept by whole rows of W, which a working set would break up."""
    return problem.g.widest == 1 and row_weights_of(problem) is not None


def row_weights_of(Composite problem):
    """The curvature of each row of A, if the problem has this form."""
    if not (problem.quadratic and len(problem.matrices) == len(problem.losses) == 1):
        return None
    A, curvature, g = problem.losses[0].matrix, problem.losses[0].fixed_curvature, problem.g
    if not isinstance(A, KroneckerMatrix) or A.kept is not None or A.room < INFINITY:
        return None
    if problem.has_q or A.outputs == 1:
        return None
    if g.widest == 1:
        if not repays_whole_rows(A):
            return None
    elif g.widest != A.outputs or not np.isin(row_edges(g, A.outputs), g.edges).all():
        return None
    if len(curvature) == 1:
        return curvature
    table = curvature.reshape(-1, A.outputs)
    return table[:, 0].copy() if (table == table[:, :1]).all() else None


@cython.final
cdef class SeveralOutputs:
    """Its table has a row of gradients for each block if `by_gram`, and else the residuals."""

    cdef Columns columns
    cdef object curvatures, roots
    cdef int64_t outputs, width
    cdef bint by_gram
    cdef readonly bint given_up
    cdef double epoch_cost

    @staticmethod
    def suiting(Composite problem not None, clock):
        weights = row_weights_of(problem)
        return None if weights is None else SeveralOutputs(problem.losses[0].matrix, weights, clock)

    def __init__(self, matrix, weights, clock):
        A, (rows, size) = matrix.factor, matrix.factor.shape
        self.outputs, self.width = matrix.outputs, padded_width(matrix.outputs)
        forming, self.roots = gram_cost(rows, size, A.nnz), np.sqrt(weights)
        self.epoch_cost = 2 * matrix.pass_cost
        self.by_gram = shares_gram(matrix)
        if self.by_gram:
            gram = A.gram(None) * weights[0] if len(weights) == 1 else A.gram(weights)
            A, self.curvatures = StoredMatrix.trusted(gram.T), gram.diagonal().copy()
            self.epoch_cost = KroneckerMatrix(A, self.outputs).pass_cost
            clock.charge(forming)
        else:
            scales = self.roots + np.zeros(rows)
            data = sp.diags_array(scales) @ A.data if A.sparse else scales[:, None] * A.data
            A = StoredMatrix.trusted(data.tocsc() if A.sparse else np.asfortranarray(data))
            self.curvatures = A.squares()
        self.columns = A.columns()
        self.epoch_cost += 5 * CALL_COST * size

    def descend(self, Composite problem not None, Point point not None, goal, budget, patience):
        """The x reached within that much work, and whether the goal was."""
        cdef Terms g = problem.g
        table = np.zeros((self.columns.rows, self.width))
        if self.by_gram:
            table[:, :self.outputs] = problem.gradient(point).reshape(-1, self.outputs)
        else:
            slopes = point.loss_values[0].gradient.reshape(-1, self.outputs)
            table[:, :self.outputs] = slopes / np.where(self.roots, self.roots, 1)[:, None]
        iterates, tables = np.empty((MEMORY + 1, g.size)), np.empty((MEMORY + 1, table.size))
        iterates[0], tables[0], clock = point.x, table.ravel(), budget.clock
        cdef double begun = clock.work, change, target
        cdef int k = 0
        cdef bint whole = True
        moving, firsts = new_zeros(len(self.curvatures)), row_edges(g, self.outputs)
        if g.widest > 1:
            firsts = np.searchsorted(g.edges, firsts)
        curvatures = self.curvatures.repeat(self.outputs)
        # A further round would pass over the matrix several times.
        cdef double spare = max(goal.spare_work, PASSES_OF_A_ROUND * problem.pass_cost)
        # Extrapolation needs a fixed order, which is slow where all columns are alike. Each kind
        # of order is kept while its last run of epochs has gained more than the other's.
        order, random, falls = np.arange(len(moving)), None, [0.0, SLOW_FALL]
        cdef bint shuffled = False
        cdef double before = 0
        while True:
            k += 1
            x, table = iterates[k], tables[k]
            x[:], table[:] = iterates[k - 1], tables[k - 1]
            if whole:
                moving[:] = 1
            if shuffled:
                random = random or np.random.default_rng(0)
                random.shuffle(order)
            change = self.epoch(
                g, integers(firsts, len(firsts)), integers(order, len(order)), doubles(x, g.size),
                doubles(table, len(table)), doubles(moving, len(moving)))
            clock.charge(self.epoch_cost)
            budget.used += g.count
            target = goal.fine if clock.work < begun + spare else goal.rough
            if (whole and not change > target) or budget.spent:
                return x.copy(), True
            whole = k == MEMORY or not change > target
            if k == MEMORY:
                if 0 < change <= DBL_EPSILON ** 2 * (x * x @ curvatures):
                    return x.copy(), True
                if clock.work > begun + patience:
                    return x.copy(), False
                if shuffled:
                    iterates[0], tables[0] = x, table
                else:
                    self.extrapolate(g, iterates, tables)
                if before > 0:
                    falls[shuffled] = change / before
                # Newton steps on an elementwise g are cheap enough to take over early.
                if g.widest == 1 and min(falls) > HOPELESS_FALL:
                    self.given_up = True
                    return iterates[0].copy(), False
                # The first run after a change of the order shows nothing of the new one.
                switch = falls[not shuffled] < falls[shuffled]
                shuffled, before, k = shuffled != switch, 0 if switch else change, 0

    cdef double epoch(
        self, Terms g, const int64_t* firsts, const int64_t* order, double* iterate, double* table,
        double* moving,
    ) except? -1:
        """Over the marked rows, whose pieces start at `firsts`. A row at rest loses its mark."""
        space, count = new_zeros(4 * self.width + g.work_size), self.outputs
        cdef int64_t rows = len(self.curvatures)
        cdef double* argument = doubles(space, len(space))
        cdef double* new = argument + self.width
        cdef double* move = new + self.width
        cdef double* steps = move + self.width
        cdef double* curvature = doubles(self.curvatures, rows)
        cdef double* gradient
        cdef double* x
        cdef double total = 0, change, step
        cdef int64_t i, j, k
        with nogil:
            for i in range(rows):
                j = order[i]
                if not moving[j]:
                    continue
                x = iterate + j * count
                gradient = table + j * self.width if self.by_gram else argument
                if not self.by_gram:
                    self.columns.c.kernels.dot_group(
                        &self.columns.c, &j, 1, table, self.width, gradient, 1)
                step, change = 1 / curvature[j] if curvature[j] > 0 else 1e150, 0
                for k in range(count):
                    argument[k], steps[k] = x[k] - step * gradient[k] * (curvature[j] > 0), step
                g.prox_range(firsts[j], firsts[j + 1], argument, steps, new, steps + self.width)
                for k in range(count):
                    move[k], x[k] = new[k] - x[k], new[k]
                    change += curvature[j] * move[k] * move[k]
                if change != 0:
                    self.columns.c.kernels.add_group(
                        &self.columns.c, &j, 1, move, self.width, table, 1)
                total, moving[j] = total + change, change != 0
        return total

    cdef extrapolate(self, Terms g, iterates, tables):
        """Start again from Anderson's point and its table, or from the last ones if those are
        better beyond rounding. Under an elementwise g, each output decides for itself."""
        cdef int64_t count = self.outputs, width = self.width, rows = len(self.curvatures), j, k
        cdef bint apart = g.widest == 1
        lags, rises = lags_of(iterates, count, apart), new_zeros(count)
        advance(iterates, lags, count, count)
        advance(tables, lags, count, width)
        cdef int64_t size = g.size, cells = tables.shape[1]
        cdef double* x = doubles(iterates[0], size)
        cdef double* table = doubles(tables[0], cells)
        cdef double* last_x = x + <int64_t>MEMORY * size
        cdef double* last = table + <int64_t>MEMORY * cells
        cdef double* rise = doubles(rises, count)
        for j in range(cells // width):
            for k in range(count):
                rise[k] += (table[j * width + k] + last[j * width + k]) / 2 * (
                    x[j * count + k] - last_x[j * count + k] if self.by_gram
                    else table[j * width + k] - last[j * width + k])
        if apart:
            before = g.values(iterates[MEMORY]).reshape(rows, count)
            rises += (g.values(iterates[0]).reshape(rows, count) - before).sum(axis=0)
            worse = np.flatnonzero(~(rises <= 4 * DBL_EPSILON * np.abs(before.sum(axis=0))))
            for history in iterates, tables:
                by_output = history.reshape(MEMORY + 1, rows, -1)
                by_output[0][:, worse] = by_output[MEMORY][:, worse]
            return
        before = g.value(iterates[MEMORY])
        if not rises.sum() + (g.value(iterates[0]) - before) <= 4 * DBL_EPSILON * abs(before):
            iterates[0], tables[0] = iterates[MEMORY], tables[MEMORY]


cdef lags_of(iterates, int64_t count, bint apart):
    """The multiples of each move, for each output, that lead from the last iterate to Anderson's
    point. Written with the moves, a block at rest stays exactly where it is."""
    cdef int64_t memory = MEMORY, size = iterates.shape[1], j, k, a, b
    space, found = new_zeros((memory + 1) * memory * count), new_zeros(memory * count)
    cdef double* x = doubles(iterates.ravel(), (memory + 1) * size)
    cdef double* moves = doubles(space, len(space))
    cdef double* system = moves + memory * count  # its lower triangle, with the outputs innermost
    cdef double* lags = doubles(found, len(found))
    cdef double* row
    cdef double* entry
    for j in range(size // count):
        for a in range(memory):
            row = x + a * size + j * count
            for k in range(count):
                moves[a * count + k] = row[size + k] - row[k]
            for b in range(a + 1):
                entry = system + (a * memory + b) * count
                for k in range(count):
                    entry[k] += moves[a * count + k] * moves[b * count + k]
    if not apart:
        for a in range(memory * memory):
            for k in range(1, count):
                system[a * count] += system[a * count + k]
    for k in range(count):
        if apart or k == 0:
            solve_for_lags(system + k, lags + k, memory, count)
        else:
            for a in range(memory):
                lags[a * count + k] = lags[a * count]
    return found


cdef void solve_for_lags(double* system, double* lags, int64_t n, int64_t stride) noexcept nogil:
    """By elimination in the lower triangle. They are zero if the system is singular."""
    cdef int64_t a, b, c
    cdef double pivot, factor, total = 0, passed = 0, share
    for a in range(n):
        lags[a * stride] = 1
        system[a * (n + 1) * stride] *= 1 + 16 * DBL_EPSILON
    for a in range(n):
        pivot = system[a * (n + 1) * stride]
        for b in range(a + 1, n):
            factor = system[(b * n + a) * stride] / pivot
            lags[b * stride] -= factor * lags[a * stride]
            for c in range(a + 1, b + 1):
                system[(b * n + c) * stride] -= factor * system[(c * n + a) * stride]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            lags[a * stride] -= system[(b * n + a) * stride] * lags[b * stride]
        lags[a * stride] /= system[a * (n + 1) * stride]
        total += lags[a * stride]
    for a in range(n):
        share = lags[a * stride]
        lags[a * stride] = -passed / total if isfinite(total) and total != 0 else 0
        passed += share


cdef advance(history, all_lags, int64_t count, int64_t width):
    """Put the last table, plus these multiples of the moves, in the place of the first."""
    cdef int64_t memory = MEMORY, size = history.shape[1], j, k, a
    cdef double* first = doubles(history.ravel(), (memory + 1) * size)
    cdef double* lags = doubles(all_lags, memory * count)
    cdef double* out
    cdef double* row
    for j in range(size // width):
        out = first + j * width
        for k in range(count):
            out[k] = 0  # the first move has no lag
        for a in range(1, memory):
            row = out + a * size
            for k in range(count):
                out[k] += lags[a * count + k] * (row[size + k] - row[k])
        for k in range(count):
            out[k] += out[memory * size + k]
