"""Scales, offsets and weights, which stay one number for as long as all entries agree."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cdframe.base._types import Floats

Numbers = float | Floats  # one number for all entries, or one each


def pick(numbers: Numbers, chosen: Any) -> Numbers:
    return numbers if isinstance(numbers, float) else numbers[chosen]


def finite(numbers: Numbers) -> Numbers:
    """The result of arithmetic on finite data, unless it has overflowed."""
    if not (math.isfinite(numbers) if isinstance(numbers, float) else np.isfinite(numbers).all()):
        raise ValueError("the constants of an expression overflow float64 when multiplied out")
    return numbers


def all_of(numbers: Numbers) -> bool:
    return bool(numbers if isinstance(numbers, float) else numbers.all())


def any_of(numbers: Numbers) -> bool:
    return bool(numbers if isinstance(numbers, float) else numbers.any())


def shrunk(values: Floats) -> Numbers:
    """One number if all are equal."""
    return float(values[0]) if (values == values[0]).all() else values
