"""The arguments at which atoms and matrices are tried, and when two results are the same."""

import numpy as np

from cdframe.base._types import Floats, Mask

SAME_RESULT = 1e-9  # relative; far above rounding, and far below a chance agreement


def irregular(size: int) -> Floats:
    """Entries of both signs and no pattern, which are the same in every solve."""
    return np.sin(1 + np.arange(size, dtype=np.float64) ** 2)


def agree(found: Floats, expected: Floats) -> Mask:
    return np.abs(found - expected) <= SAME_RESULT * np.abs(expected)
