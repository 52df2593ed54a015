"""Scales, offsets and weights, which stay one number for as long as all entries agree."""

from __future__ import annotations

import math
from collections.abc import Iterable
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


def all_of(numbers: Any) -> bool:
    return bool(numbers.all() if isinstance(numbers, np.ndarray) else numbers)


def any_of(numbers: Any) -> bool:
    return bool(numbers.any() if isinstance(numbers, np.ndarray) else numbers)


def in_a_row(runs: Iterable[tuple[Numbers, int]]) -> Numbers:
    """Each of the numbers, for so many entries."""
    values, counts = zip(*runs, strict=True)
    if not all(isinstance(numbers, float) for numbers in values):
        return shrunk(np.concatenate(list(map(np.full, counts, values))))
    return float(values[0]) if len(set(values)) == 1 else np.repeat(values, counts)


def shrunk(values: Numbers) -> Numbers:
    """One number if all are equal."""
    return values if isinstance(values, float) or (values != values[0]).any() else float(values[0])
