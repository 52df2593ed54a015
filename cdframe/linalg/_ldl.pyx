"""L D L' of a sparse quasi-definite matrix, whose pattern stays while its values change.

Such a matrix needs no pivoting (Vanderbei, 1995). The sparse columns are computed from the left
(Davis, Direct Methods for Sparse Linear Systems, ch. 4), and the dense end of the factor by LAPACK.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, int64_t

from cdframe.base._arrays cimport (
    copied, doubles, gathered, integers, new_doubles, new_integers, new_zeros, scattered,
    vector_data)
from cdframe.runtime._clock cimport WorkClock

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrf_lwork, dsytrs

from cdframe.linalg._grouping import grouped
from cdframe.linalg._ordering import minimum_degree
from cdframe.runtime._costs import MAX_FACTORED, SPARSE_ENTRY_COST, factoring_cost, gram_cost

cnp.import_array()

cdef int64_t LEAST_DENSE = 24  # columns, for which LAPACK repays its call
cdef double FULL = 0.4         # the share of non-zeros from which a column counts as dense
cdef double HEAVY = 0.15       # the share of the dense rows from which BLAS adds a column to them
cdef int64_t PANEL = 256       # such columns at a time
cdef int REFINEMENTS = 5
cdef double REFINED = 1e-10    # the relative residual at which they stop
cdef double COLUMN_COST = 15, PAIR_COST = 0.8


@cython.final
cdef class LDL:
    """`rows` and `columns` give each pair of entries off the diagonal once. `signs` are those of
    the diagonal blocks, and `units` typical magnitudes of their diagonals.

    `cost` is the work of a factorisation, and `solving` that of a solve. Both are infinite if the
    factor would have more than `most` entries, or the time has run out.
    """

    cdef readonly double cost, solving, error
    cdef int64_t size, sparse
    cdef WorkClock clock
    cdef object order, signs, units, weights
    # The lower triangle by columns, with the place of each entry among those given; and by rows.
    cdef object edges, rows, sources, row_edges, row_columns
    cdef object parents, starts, indices  # the elimination tree, and the pattern of L by columns
    cdef object values, diagonal, entries, pivots, dense, swaps

    def __init__(self, rows, columns, signs, units, double most, WorkClock clock not None):
        self.size, self.clock, self.cost, self.solving = len(signs), clock, INFINITY, INFINITY
        edges, order = grouped(np.concatenate([rows, columns]), self.size)
        self.order = minimum_degree(edges, np.concatenate([columns, rows])[order], clock)
        if self.order is None:
            return
        rank = new_integers(self.size)
        rank[self.order] = np.arange(self.size)
        rows, columns = rank[rows], rank[columns]
        self.signs, self.units = signs[self.order], units[self.order]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        self.edges, self.sources = grouped(columns, self.size)
        self.row_edges, order = grouped(rows, self.size)
        self.rows, self.row_columns = rows[self.sources], columns[order]
        self.parents, self.starts = np.full(self.size, -1), np.zeros(self.size + 1, np.int64)
        if self.walk(most, NULL, NULL):
            self.price()

    cdef int walk(self, double most, int32_t* indices, int64_t* ends) except -1:
        """Visit the factor's entries row by row, up the elimination tree. Count those of each
        column in `starts`, or write the rows of the sparse ones. Return whether all were seen."""
        cdef int64_t n = self.size, total = 0, before, j
        cdef int64_t* edge = integers(self.row_edges, n + 1)
        cdef int64_t* column = integers(self.row_columns, edge[n])
        cdef int64_t* parent = integers(self.parents, n)
        cdef int64_t* count = integers(self.starts, n + 1) + 1
        marks = new_integers(n)
        cdef int64_t* mark = integers(marks, n)
        cdef bint late = False
        with nogil:
            for i in range(n):
                mark[i], before = i, total
                for k in range(edge[i], edge[i + 1]):
                    j = column[k]
                    while mark[j] != i and (indices == NULL or j < self.sparse):
                        if indices == NULL:
                            parent[j] = i if parent[j] < 0 else parent[j]
                            count[j] += 1
                        else:
                            indices[ends[j]] = i
                            ends[j] += 1
                        mark[j], j, total = i, parent[j], total + 1
                late = total > most or (self.clock.spend(3 * (total - before)) and indices == NULL)
                if late:
                    break
        return not late

    cdef int price(self) except -1:
        cdef int64_t n = self.size, tail = 0, heavy = 0
        cdef int64_t* count = integers(self.starts, n + 1) + 1
        cdef double pairs = 0, entries = 0, own
        while tail < min(n, <int64_t>MAX_FACTORED) and count[n - 1 - tail] >= FULL * tail:
            tail += 1
        tail = tail if tail >= LEAST_DENSE else 0
        self.sparse = n - tail
        for j in range(self.sparse):
            own, entries = count[j], entries + count[j]
            heavy += tail and own >= HEAVY * tail
            pairs += own * (own - (min(own, tail) if own >= HEAVY * tail else 0)) / 2
        self.cost = COLUMN_COST * (n + entries / 4) + PAIR_COST * pairs
        if tail:
            self.cost += 2 * factoring_cost(tail) + 2 * gram_cost(heavy, tail, heavy * tail)
        self.solving = COLUMN_COST * n + <double>SPARSE_ENTRY_COST * (2 * entries + tail * tail / 2)

    cdef int lay_out(self) except -1:
        self.starts[self.sparse + 1:] = 0
        self.starts = self.starts.cumsum()
        cdef int64_t count = self.starts[self.size]
        self.indices, ends = np.empty(count, np.int32), self.starts.copy()
        self.walk(INFINITY, self.index(), integers(ends, self.size + 1))
        self.entries, self.pivots = new_doubles(count), new_doubles(self.size)
        self.row_edges = self.row_columns = self.parents = None

    cdef inline int32_t* index(self) except NULL:
        return <int32_t*>vector_data(self.indices, cnp.NPY_INT32, len(self.indices))

    def factorise(self, diagonal, values):
        """Given the magnitudes on the diagonal. Return whether it was done in time.

        A pivot that rounding has left too small is raised to the size of that rounding.
        """
        if self.indices is None:
            self.lay_out()
        magnitudes = gathered(diagonal, self.order)
        self.diagonal, self.values = self.signs * magnitudes, gathered(values, self.sources)
        self.weights = 1 / (magnitudes + self.units)
        return self.sparse_columns() and (self.sparse == self.size or self.dense_end())

    cdef int sparse_columns(self) except -1:
        cdef int64_t n = self.size, i, following, p, pairs
        space, lists = new_zeros(n), np.full(3 * n, -1)
        cdef double* work = doubles(space, n)
        # Each finished column waits in the list of the next row in which it has an entry.
        cdef int64_t* head = integers(lists, 3 * n)
        cdef int64_t* after = head + n
        cdef int64_t* place = after + n
        cdef int64_t* edge = integers(self.edges, n + 1)
        cdef int64_t* row = integers(self.rows, edge[n])
        cdef int64_t* start = integers(self.starts, n + 1)
        cdef int32_t* index = self.index()
        cdef double* value = doubles(self.values, edge[n])
        cdef double* own = doubles(self.diagonal, n)
        cdef double* sign = doubles(self.signs, n)
        cdef double* L = doubles(self.entries, start[n])
        cdef double* D = doubles(self.pivots, n)
        cdef double pivot, size, factor
        cdef bint late = False
        with nogil:
            for j in range(self.sparse):
                for k in range(edge[j], edge[j + 1]):
                    work[row[k]] = value[k]
                pivot, size, i, pairs = own[j], 0, head[j], 0
                while i >= 0:
                    p, following = place[i], after[i]
                    factor = L[p] * D[i]
                    pivot, size = pivot - factor * L[p], size + fabs(factor * L[p])
                    for k in range(p + 1, start[i + 1]):
                        work[index[k]] -= factor * L[k]
                    if p + 1 < start[i + 1]:
                        place[i], after[i], head[index[p + 1]] = p + 1, head[index[p + 1]], i
                    i, pairs = following, pairs + start[i + 1] - p
                D[j] = sign[j] * max(fabs(pivot), DBL_EPSILON * size)
                factor = 1 / D[j]
                for k in range(start[j], start[j + 1]):
                    L[k], work[index[k]] = factor * work[index[k]], 0
                if start[j] < start[j + 1]:
                    p = start[j]
                    place[j], after[j], head[index[p]] = p, head[index[p]], j
                if self.clock.spend(COLUMN_COST + PAIR_COST * pairs):
                    late = True
                    break
        return not late

    cdef int dense_end(self) except -1:
        """Form the Schur complement of the sparse columns, and factorise it."""
        cdef int64_t n = self.size, first = self.sparse, tail = n - first, p, count
        complement, panels = np.zeros((tail, tail)), np.zeros((2, min(PANEL, first), tail))
        cdef double* S = <double*>cnp.PyArray_DATA(complement)
        cdef double* line
        cdef int64_t* edge = integers(self.edges, n + 1)
        cdef int64_t* row = integers(self.rows, edge[n])
        cdef int64_t* start = integers(self.starts, n + 1)
        cdef int32_t* index = self.index()
        cdef double* value = doubles(self.values, edge[n])
        cdef double* own = doubles(self.diagonal, n)
        cdef double* L = doubles(self.entries, start[n])
        cdef double* D = doubles(self.pivots, n)
        cdef double factor
        cdef int64_t[2] held = [0, 0]
        cdef int side
        for j in range(first, n):
            S[(j - first) * (tail + 1)] = own[j]
            for k in range(edge[j], edge[j + 1]):
                S[(j - first) * tail + row[k] - first] = value[k]
        for j in range(first + 1):
            for side in range(2):  # the columns of positive and of negative pivots
                if held[side] == PANEL or (j == first and held[side]):
                    panel = panels[side, :held[side]]
                    (np.add if side else np.subtract)(complement, panel.T @ panel, complement)
                    panel[:], held[side] = 0, 0
            if j == first:
                break
            p = start[j + 1]
            while p > start[j] and index[p - 1] >= first:
                p -= 1
            count = start[j + 1] - p
            if count >= HEAVY * tail:
                side, factor = D[j] < 0, fabs(D[j]) ** 0.5
                line = <double*>cnp.PyArray_DATA(panels)
                line += (side * min(PANEL, first) + held[side]) * tail
                for k in range(p, p + count):
                    line[index[k] - first] = factor * L[k]
                held[side] += 1
            else:
                for i in range(p, p + count):
                    line, factor = S + (index[i] - first) * tail, L[i] * D[j]
                    for k in range(i, p + count):
                        line[index[k] - first] -= factor * L[k]
            if self.clock.spend(PAIR_COST * count * min(count, HEAVY * tail)):
                return False
        self.clock.charge(2 * factoring_cost(tail))
        self.dense, self.swaps, _ = dsytrf(
            complement.T, True, int(dsytrf_lwork(tail)[0]), overwrite_a=True)
        for j in range(tail):  # a row that is zero after cancellation
            if S[j * (tail + 1)] == 0 and self.swaps[j] > 0:
                S[j * (tail + 1)] = INFINITY
        return True

    cdef int substitute(self, cnp.ndarray vector) except -1:
        """Solve in place, in the factor's order."""
        cdef int64_t n = self.size
        cdef double* v = doubles(vector, n)
        cdef int64_t* start = integers(self.starts, n + 1)
        cdef int32_t* index = self.index()
        cdef double* L = doubles(self.entries, start[n])
        cdef double* D = doubles(self.pivots, n)
        cdef double entry
        with nogil:
            for j in range(self.sparse):
                entry = v[j]
                for k in range(start[j], start[j + 1]):
                    v[index[k]] -= L[k] * entry
        if self.sparse < n:
            vector[self.sparse:] = dsytrs(self.dense, self.swaps, vector[self.sparse:], True)[0]
        with nogil:
            for j in range(self.sparse - 1, -1, -1):
                entry = v[j] / D[j]
                for k in range(start[j], start[j + 1]):
                    entry -= L[k] * v[index[k]]
                v[j] = entry
        self.clock.work += self.solving

    cdef cnp.ndarray residual(self, target, solution):
        cdef int64_t n = self.size
        out = copied(target)
        cdef double* rest = doubles(out, n)
        cdef double* v = doubles(solution, n)
        cdef double* own = doubles(self.diagonal, n)
        cdef int64_t* edge = integers(self.edges, n + 1)
        cdef int64_t* row = integers(self.rows, edge[n])
        cdef double* value = doubles(self.values, edge[n])
        cdef double total
        with nogil:
            for j in range(n):
                total = rest[j] - own[j] * v[j]
                for k in range(edge[j], edge[j + 1]):
                    total -= value[k] * v[row[k]]
                    rest[row[k]] -= value[k] * v[j]
                rest[j] = total
        return out

    cdef double square(self, vector) except? -1:
        """Of a residual, with each entry in its own row's scale."""
        cdef double* v = doubles(vector, self.size)
        cdef double* weight = doubles(self.weights, self.size)
        cdef double total = 0
        for j in range(self.size):
            total += weight[j] * v[j] * v[j]
        return total

    def solve(self, target, bint refined=True):
        """Iterative refinement goes on while it gains. Its relative residual is then `error`."""
        own = gathered(target, self.order)
        best = solution = copied(own)
        self.substitute(solution)
        cdef double size = self.square(own) if refined else 0, least = INFINITY, error, last
        for _ in range(REFINEMENTS if size else 0):
            change = self.residual(own, solution)
            error, last = self.square(change) / size, least
            if error < least:
                best, least, self.error = solution, error, sqrt(error)
            if not REFINED * REFINED < error < last / 4:
                break
            self.substitute(change)
            solution = solution + change
        return scattered(best, self.order, self.size)
