"""How far each piece is from optimality, given the full gradient."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats, Indices, Mask
from cdframe.engine._scan import candidate_pieces
from cdframe.engine._steps import at_kink, proximal_step, step_curvature, step_estimate, step_scores
from cdframe.objective._composite import Composite, Point, part
from cdframe.objective._loss import Loss, LossValue
from cdframe.runtime._threads import in_order

# A piece that would move if its gradient were this much larger may soon move.
STRETCH = 1.15
_PART_PIECES = 1 << 16


def _candidates(problem: Composite, x: Floats, gradient: Floats) -> Indices:
    def scan(first: int) -> Indices:
        end = min(first + _PART_PIECES, problem.g.count)
        return candidate_pieces(problem.g, first, end, x, gradient, problem.unanchored_q, STRETCH)

    if problem.g.count <= _PART_PIECES:
        return scan(0)
    return np.concatenate(list(in_order(scan, range(0, problem.g.count, _PART_PIECES))))


def _curvatures(loss: Loss, at_z: LossValue, entries: Indices, careful: bool) -> Floats:
    """The rows' mean curvature ranks the pieces well enough, and costs no pass. But an outlying row
    without curvature makes that far too large, and the error seem small."""
    rough = at_z.mean_curvature * loss.squares().take(entries)
    if not careful or len(at_z.curvature) == 1 or not len(entries):
        return rough
    if 2 * len(entries) > loss.matrix.shape[1]:  # then taking them costs more than the rest do
        true = loss.matrix.squares(at_z.curvature)[entries]
    else:
        true = loss.matrix.take(entries).squares(at_z.curvature)
    return np.where(true > 0, np.minimum(rough, 100 * true), rough)


class Candidates:
    """The pieces that are not zero, or are close to moving. The others add nothing to any gap.

    All vectors here but `full_gradient` cover the candidates alone.
    """

    def __init__(self, problem: Composite, point: Point, gradient: Floats | None = None) -> None:
        self.problem, self.point = problem, point
        self.full_gradient = problem.gradient(point) if gradient is None else gradient
        self.pieces = _candidates(problem, point.x, self.full_gradient)
        self.entries = problem.g.entries(self.pieces)
        self.g = problem.g.take(self.pieces)
        self.x, self.gradient = point.x.take(self.entries), self.full_gradient.take(self.entries)
        self.q = part(problem.unanchored_q, self.entries)

    def marks(self, pieces: Indices) -> Mask:
        """Mark the candidates that are among these rising pieces."""
        marks: Mask = pieces.take(pieces.searchsorted(self.pieces), mode="clip") == self.pieces
        return marks


class ProxGradient(Candidates):
    """One proximal step on the candidates."""

    def __init__(
        self,
        problem: Composite,
        point: Point,
        gradient: Floats | None = None,
        careful: bool = False,
    ) -> None:
        super().__init__(problem, point, gradient)
        g = self.g
        diagonal = np.zeros(g.size) + part(problem.Q_diagonal, self.entries)
        for loss, at_z in zip(problem.losses, point.loss_values, strict=True):
            diagonal += _curvatures(loss, at_z, self.entries, careful)
        self.curvature = step_curvature(g, self.x, self.gradient, self.q, diagonal)
        self.stepped = self.step(self.gradient)
        # -gradient - residual is a subgradient of g at the stepped point.
        self.residual, self.scores, self.violation = step_scores(
            g, self.x, self.stepped, self.curvature
        )

    def step(self, gradient: Floats) -> Floats:
        return proximal_step(self.g, self.x, gradient, self.curvature)

    def estimate(self) -> float:
        return step_estimate(self.g, self.x, self.gradient, self.stepped, self.residual)

    def at_kink(self) -> Mask:
        """Mark the pieces that sit at a kink of g."""
        return at_kink(self.g, self.x, 1 / self.curvature, self.gradient)

    def priority(self) -> Floats:
        """Scores under a stretched gradient, which also rank the pieces that are about to move."""
        stretched = STRETCH * self.gradient + (1 - STRETCH) * self.q
        _, scores, _ = step_scores(self.g, self.x, self.step(stretched), self.curvature)
        return np.maximum(self.scores, scores)
