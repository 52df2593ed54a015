"""The value of a problem at a point."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.objective._parts import Mapped, Parts

_ROUNDING = 16 * float(np.finfo(np.float64).eps)


def evaluate(parts: Parts, x: Floats) -> float:
    total = parts.g.value(x) + float((parts.q * x).sum())
    if parts.Q is not None:
        total += 0.5 * float(x @ parts.Q.matvec(x))
    if parts.f is not None:
        total += parts.f.terms.value(parts.f.matrix.matvec(x))
    if parts.h is not None:
        total += _h_value(parts.h, x)
    return float(total)


def _h_value(h: Mapped, x: Floats) -> float:
    image = h.matrix.matvec(x)
    value = h.terms.value(image)
    if value < math.inf:
        return value
    # The terms see only Ah x, and cannot know how much cancelled in the product.
    penalty, violation = h.terms.penalty_and_violation(image)
    Ah = h.matrix.data
    magnitude = abs(Ah if isinstance(Ah, np.ndarray) else Ah.copy()) @ np.abs(x)
    return penalty if violation <= _ROUNDING * np.hypot.reduce(magnitude) else value
