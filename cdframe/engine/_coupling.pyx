"""Which rows of Ah, and which pieces of h, each piece of g touches."""

cimport cython
cimport numpy as cnp

from cdframe.base._arrays cimport doubles, integers
from cdframe.engine._columns cimport Columns

import numpy as np

cnp.import_array()


@cython.final
cdef class Coupling:
    """Piece k of g touches `rows[row_edges[k]:row_edges[k + 1]]`, which rise."""

    def __init__(self, Columns columns, Terms h, rows, row_edges):
        count = len(row_edges) - 1
        piece = h.repeat(np.arange(h.count))[rows]
        opens = np.ones(len(rows) + 1, np.bool_)  # at the first row of each run, and at the end
        opens[1:len(rows)] = np.diff(piece) > 1
        opens[row_edges] = True
        marks = np.flatnonzero(opens)
        runs = np.column_stack([piece[marks[:-1]], piece[marks[1:] - 1] + 1])
        run_edges = np.searchsorted(marks, row_edges)
        empty = np.flatnonzero(np.bincount(rows, minlength=h.size) == 0)
        bounds = np.searchsorted(empty, runs if h.edges is None else h.edges[runs])
        first, sizes = bounds[:, 0].copy(), bounds[:, 1] - bounds[:, 0]
        runs, work = runs.ravel(), np.zeros(h.work_size + 3 * h.size)
        self.a, self.h, self.rows = &columns.c, h, rows
        self.arrays = columns, row_edges, runs, run_edges, empty, first, sizes, work
        self.dual = doubles(work, len(work))
        self.argument, self.steps = self.dual + h.size, self.dual + 2 * h.size
        self.work = self.dual + 3 * h.size
        self.row, self.row_edges = integers(rows, len(rows)), integers(row_edges, count + 1)
        self.runs, self.run_edges = integers(runs, len(runs)), integers(run_edges, count + 1)
        self.empty_rows = integers(empty, len(empty))
        self.empty_first = integers(first, len(first))
        self.empty_count = integers(sizes, len(sizes))

    cdef double dual_step(
        self, int64_t piece, const double* centre, const double* sigma, double factor,
        const double* residual, const double* ahead, double c,
    ) noexcept nogil:
        """On the pieces of h that `piece` touches, set `dual` to the prox of h*, with the steps
        s = factor * sigma, at centre + s * (residual + c * ahead). Returns the work done."""
        cdef int64_t low, high, row
        cdef double cost = 0
        for run in range(self.run_edges[piece], self.run_edges[piece + 1]):
            low, high = self.runs[2 * run], self.runs[2 * run + 1]
            for k in range(low, high):
                self.steps[k] = factor * sigma[k]
                for row in range(self.h.first(k), self.h.first(k + 1)):
                    self.argument[row] = centre[row] + self.steps[k] * (
                        residual[row] + c * ahead[row])
            row = self.h.first(low)
            self.h.prox_conjugate_range(
                low, high, self.argument + row, self.steps + low, self.dual + row, self.work)
            cost += 60 + 10 * (self.h.first(high) - row)
        return cost

    def copies(self):
        """How many pieces touch each row."""
        return np.bincount(self.rows, minlength=self.h.size).astype(np.float64)
