"""How far each piece is from optimality, given the full gradient."""

from __future__ import annotations

import numpy as np

from cdframe._threads import in_order
from cdframe._types import Floats, Indices, Mask
from cdframe.atoms._shape import at_kink, flat_curvature, norms, piece_means
from cdframe.atoms._terms import Terms
from cdframe.engine._scan import live_pieces
from cdframe.methods._composite import Composite, Point, part

# A piece that would move if its gradient were this much larger may soon move.
STRETCH = 1.15
_PART_PIECES = 1 << 16


def _live(problem: Composite, x: Floats, gradient: Floats) -> Indices:
    def scan(first: int) -> Indices:
        end = min(first + _PART_PIECES, problem.g.count)
        return live_pieces(problem.g, first, end, x, gradient, problem.q, STRETCH)

    if problem.g.count <= _PART_PIECES:
        return scan(0)
    return np.concatenate(list(in_order(scan, range(0, problem.g.count, _PART_PIECES))))


def step_curvature(g: Terms, x: Floats, gradient: Floats, q: Floats, diagonal: Floats) -> Floats:
    """A positive curvature for each piece, given the Hessian's diagonal."""
    curvature = piece_means(g, diagonal)
    if not curvature.all():
        curvature = np.where(curvature > 0, curvature, flat_curvature(g, x, gradient, q))
    # A step must not be lost in the rounding of a huge x, or its residual would read zero.
    limit = 1e12 * norms(g, gradient) / norms(g, x)
    return np.where((limit > 0) & (limit < curvature), limit, curvature)


def proximal_step(g: Terms, x: Floats, gradient: Floats, curvature: Floats) -> Floats:
    step = 1 / curvature
    return g.prox(x - g.repeat(step) * gradient, step)


class Survey:
    """One proximal step on the *live* pieces: those that are not zero, or are close to moving.

    The other pieces add nothing to any gap. All vectors here cover the live pieces alone.
    """

    def __init__(self, problem: Composite, point: Point, gradient: Floats | None = None) -> None:
        self.problem, self.point = problem, point
        self.full_gradient = problem.gradient(point) if gradient is None else gradient
        self.pieces = _live(problem, point.x, self.full_gradient)
        self.entries = problem.g.entries(self.pieces)
        self.g = g = problem.g.take(self.pieces)
        self.x, self.gradient = point.x[self.entries], self.full_gradient[self.entries]
        self.q = part(problem.q, self.entries)
        diagonal = np.zeros(g.size) + part(problem.Q_diagonal, self.entries)
        for loss, fit in zip(problem.losses, point.fits, strict=True):
            # The mean curvature ranks the pieces well enough, and costs no pass.
            diagonal += fit.curvature.sum() / len(fit.curvature) * loss.squares()[self.entries]
        self.curvature = step_curvature(g, self.x, self.gradient, self.q, diagonal)
        self.stepped = self.step(self.gradient)
        move = self.stepped - self.x
        # -gradient - residual is a subgradient of g at the stepped point.
        self.residual = g.repeat(self.curvature) * move
        self.scores = g.sums(self.residual * move)
        self.violation = float(self.scores.sum())

    def step(self, gradient: Floats) -> Floats:
        return proximal_step(self.g, self.x, gradient, self.curvature)

    def estimate(self) -> float:
        """A first-order estimate of objective - optimum. It proves nothing."""
        move = self.stepped - self.x
        bregman = self.g.value(self.x) - self.g.value(self.stepped)
        bregman -= float((self.gradient + self.residual) @ move)
        reach = np.abs(self.stepped) + np.abs(move)
        return max(bregman, 0.0) + float(np.abs(self.residual) @ reach)

    def resting(self) -> Mask:
        """Mark the pieces that sit at a kink of g."""
        return at_kink(self.g, self.x, 1 / self.curvature, self.gradient)

    def urgency(self) -> Floats:
        """Scores under a stretched gradient, which also rank the pieces that are about to move."""
        stretched = self.q + STRETCH * (self.gradient - self.q)
        move = self.step(stretched) - self.x
        return np.maximum(self.scores, self.curvature * self.g.sums(move * move))
