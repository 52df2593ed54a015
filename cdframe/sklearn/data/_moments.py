"""The Gram matrix of several groups of samples, from that of each (Chan, Golub and LeVeque, 1983).

Each group is centred by itself, and nothing is subtracted, so an outlying one costs no digits.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._scan import is_constant
from cdframe.matrix._interface import repays_gram
from cdframe.runtime._costs import ROUND_OVERHEAD, gram_cost
from cdframe.sklearn.data._design import Design
from cdframe.sklearn.data._samples import Moments, Samples

_MOMENTS_PER_X = 2  # those of all folds take at most this many times less memory than X


def _moments_of(design: Design) -> Moments:
    weights = design.weights
    uniform = is_constant(weights)
    gram = design.matrix().gram(None if uniform else weights)
    return Moments(design.centre, weights[0] * gram if uniform else gram)


def held_out_moments(
    samples: Samples, intercept: bool, folds: Sequence[tuple[Indices, Indices]], solves: int
) -> list[Moments]:
    """Those of each fold's test samples, so that one reading of X serves all folds. There are
    none unless that pays and each fold trains on the test samples of the others."""
    X, (rows, size) = samples.X, samples.X.shape
    fits = X.room == np.inf and len(folds) * size**2 <= X.nnz / _MOMENTS_PER_X
    if not (fits and gram_cost(rows, size, X.nnz) > ROUND_OVERHEAD and repays_gram(X, solves)):
        return []
    covers = [*folds, [test for _, test in folds]]
    if any((np.bincount(np.concatenate(parts), minlength=rows) != 1).any() for parts in covers):
        return []
    tests = (samples.subset(test) for _, test in folds)
    return [_moments_of(Design(part.X, part.weights, intercept)) for part in tests]


def joint_gram(groups: Sequence[Moments], design: Design) -> Floats:
    """That of the design's matrix, whose samples are those of the groups."""
    total = np.sum([group.gram for group in groups], axis=0)
    if design.intercept:
        shifts = np.array([np.append(group.centre - design.centre, 0.0) for group in groups])
        sums = np.array([group.gram[-1] for group in groups])
        cross = shifts.T @ (sums + sums[:, -1:] / 2 * shifts)
        total += cross + cross.T
    size = len(design.centre) + design.ones
    return np.ascontiguousarray(total[:size, :size])
