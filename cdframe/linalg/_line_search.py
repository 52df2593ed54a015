"""Line searches, by values and by slopes (Nocedal and Wright, Numerical Optimization, ch. 3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

_Trial = TypeVar("_Trial")

_SHRINK = 0.25
_WOLFE_SHARE = 0.1  # the share of the first slope that the strong Wolfe condition lets remain
_MAX_TRIALS = 60


def backtrack(attempt: Callable[[float], _Trial | None], trials: int = 10) -> _Trial | None:
    """What `attempt` gives for the first of the lengths 1, 1/4, 1/16, ... that it accepts."""
    for k in range(trials):
        if (accepted := attempt(_SHRINK**k)) is not None:
            return accepted
    return None


def slope_root(slope: Callable[[float], float], first: float, longest: float = math.inf) -> float:
    """A length near which a rising slope, negative at zero, vanishes; by the Illinois method.

    A slope of NaN counts as too far. `longest` is at least 1.
    """
    low, at_low, high, flat = 0.0, first, 1.0, -_WOLFE_SHARE * first
    for _ in range(_MAX_TRIALS):
        if not ((at_high := slope(high)) < -flat and high / _SHRINK <= longest):
            break
        low, at_low, high = high, at_high, high / _SHRINK
    if at_high <= flat:
        return high
    for trial in range(_MAX_TRIALS):
        length = low + (high - low) * at_low / (at_low - at_high)
        if trial % 3 == 2 or not low < length < high:  # the root may be orders of magnitude off
            length = math.sqrt(low * high) if low else high * _SHRINK**3
        if abs(value := slope(length)) <= flat:
            return length
        if value < 0:
            low, at_low, at_high = length, value, at_high / 2
        else:
            high, at_high, at_low = length, value, at_low / 2
    return low
