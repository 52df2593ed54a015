"""k-means on the columns of a problem, through matrix products alone, so sparse stays sparse."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._run import Run
from cdframe.objective._composite import Composite
from cdframe.objective._shape import piece_means

_LLOYD_ROUNDS = 10


def cluster_pieces(problem: Composite, clusters: int, run: Run) -> Indices:
    """Label each piece. Its point is its columns of Af and Q; one centre is in memory at a time."""
    g, rng = problem.g, np.random.default_rng(run.next_seed())
    if clusters >= g.count:
        return np.arange(g.count)

    def distances(members: Floats) -> Floats:
        """Of each piece, the mean squared distance of its columns from those members' mean."""
        weights, total = g.repeat(members), np.zeros(g.size)
        for matrix in problem.matrices:
            centre = matrix.matvec(weights / weights.sum())
            total += matrix.squares() - 2 * matrix.rmatvec(centre) + centre @ centre
        return np.maximum(piece_means(g, total), 0.0)

    labels, nearest = np.zeros(g.count, np.int64), np.full(g.count, np.inf)
    for k in range(clusters):  # k-means++, keeping the best of a few candidates
        if run.clock.expired or not nearest.any():
            break
        chances = None if k == 0 else nearest / nearest.sum()
        seeds = rng.choice(g.count, 3, p=chances)
        trials = (distances((np.arange(g.count) == seed).astype(np.float64)) for seed in seeds)
        found = min(trials, key=lambda trial: np.minimum(trial, nearest).sum())
        labels[found < nearest], nearest = k, np.minimum(found, nearest)
    for _ in range(_LLOYD_ROUNDS):
        previous, nearest = labels.copy(), np.full(g.count, np.inf)
        for k in np.unique(previous):
            if run.clock.expired:
                return previous
            found = distances((previous == k).astype(np.float64))
            labels[found < nearest], nearest = k, np.minimum(found, nearest)
        if np.array_equal(labels, previous):
            break
    return labels
