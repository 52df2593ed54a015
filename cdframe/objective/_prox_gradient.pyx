"""How far each piece is from optimality, given the full gradient."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport gathered, integers, new_zeros
from cdframe.objective._composite cimport part
from cdframe.objective._loss cimport Loss, LossValue

from functools import partial

import numpy as np

from cdframe.engine._scan import candidate_pieces
from cdframe.engine._steps import at_kink, proximal_step, step_curvature, step_estimate, step_scores
from cdframe.runtime._threads import in_order

cnp.import_array()

# A piece that would move if its gradient were this much larger may soon move.
STRETCH = 1.15
cdef int64_t PART_PIECES = 1 << 16
cdef double MOST_OVERSTATED = 100  # a column's curvature, by the rows' mean


def scan(Composite problem, x, gradient, int64_t first):
    cdef int64_t end = min(first + PART_PIECES, problem.g.count)
    return candidate_pieces(problem.g, first, end, x, gradient, problem.unanchored_q, STRETCH)


cdef curvatures(Loss loss, LossValue at_z, entries, bint careful):
    """The rows' mean curvature ranks the pieces well enough, and costs no pass. But an outlying row
    without curvature makes that far too large, and the error seem small."""
    rough = at_z.mean_curvature * gathered(loss.squares(), entries)
    if not careful or len(at_z.curvature) == 1 or not len(entries):
        return rough
    if 2 * len(entries) > loss.matrix.shape[1]:  # then taking them costs more than the rest do
        true = loss.matrix.squares(at_z.curvature)[entries]
    else:
        true = loss.matrix.take(entries).squares(at_z.curvature)
    return np.where(true > 0, np.minimum(rough, MOST_OVERSTATED * true), rough)


cdef class Candidates:
    """The pieces that are not zero, or are close to moving. The others add nothing to any gap.

    All vectors here but `full_gradient` cover the candidates alone.
    """

    def __init__(self, Composite problem not None, Point point not None, gradient=None):
        self.problem, self.point = problem, point
        self.full_gradient = gradient = problem.gradient(point) if gradient is None else gradient
        if problem.g.count <= PART_PIECES:
            self.pieces = scan(problem, point.x, gradient, 0)
        else:
            work, firsts = partial(scan, problem, point.x, gradient), range(
                0, problem.g.count, PART_PIECES)
            self.pieces = np.concatenate(list(in_order(work, firsts)))
        self.entries, self.g = problem.g.entries(self.pieces), problem.g.take(self.pieces)
        self.x, self.gradient = gathered(point.x, self.entries), gathered(gradient, self.entries)
        self.q = part(problem.unanchored_q, self.entries)

    cpdef marks(self, pieces):
        """Mark the candidates that are among these rising pieces."""
        cdef cnp.npy_intp count = self.g.count
        cdef cnp.ndarray out = cnp.PyArray_ZEROS(1, &count, cnp.NPY_BOOL, 0)
        cdef int64_t* own = integers(self.pieces, count)
        cdef int64_t* given = integers(pieces, len(pieces))
        cdef int64_t k = 0, size = len(pieces)
        for i in range(count):
            while k < size and given[k] < own[i]:
                k += 1
            (<char*>cnp.PyArray_DATA(out))[i] = k < size and given[k] == own[i]
        return out


@cython.final
cdef class ProxGradient(Candidates):
    """One proximal step on the candidates.

    -gradient - residual is a subgradient of g at the stepped point.
    """

    cdef readonly object curvature, stepped, residual, scores
    cdef readonly double violation

    def __init__(self, Composite problem, Point point, gradient=None, bint careful=False):
        Candidates.__init__(self, problem, point, gradient)
        diagonal = new_zeros(self.g.size) + part(problem.Q_diagonal, self.entries)
        for loss, at_z in zip(problem.losses, point.loss_values):
            diagonal += curvatures(loss, at_z, self.entries, careful)
        self.curvature = step_curvature(self.g, self.x, self.gradient, self.q, diagonal)
        self.stepped = self.step(self.gradient)
        self.residual, self.scores, self.violation = step_scores(
            self.g, self.x, self.stepped, self.curvature)

    def step(self, gradient):
        return proximal_step(self.g, self.x, gradient, self.curvature)

    def estimate(self):
        return step_estimate(self.g, self.x, self.gradient, self.stepped, self.residual)

    def at_kink(self):
        """Mark the pieces that sit at a kink of g."""
        return at_kink(self.g, self.x, 1 / self.curvature, self.gradient)

    def priority(self):
        """Scores under a stretched gradient, which also rank the pieces that are about to move."""
        stretched = STRETCH * self.gradient + (1 - STRETCH) * self.q
        _, scores, _ = step_scores(self.g, self.x, self.step(stretched), self.curvature)
        return np.maximum(self.scores, scores)
