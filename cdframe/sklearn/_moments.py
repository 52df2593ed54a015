"""The Gram matrix of several groups of samples, from that of each (Chan, Golub and LeVeque, 1983).

Each group is centred by itself, and nothing is subtracted, so an outlying one costs no digits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats
from cdframe.engine._scan import is_constant
from cdframe.sklearn._design import Design


class Moments(NamedTuple):
    """Of [X − 1 centre', 1] under the samples' weights. The ones go with the intercept."""

    centre: Floats
    gram: Floats

    @classmethod
    def of(cls, design: Design) -> Moments:
        weights = design.weights
        uniform = is_constant(weights)
        gram = design.matrix().gram(None if uniform else weights)
        return cls(design.centre, weights[0] * gram if uniform else gram)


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
