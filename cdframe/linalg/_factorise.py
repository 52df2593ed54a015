"""Cholesky's factorisation of a matrix that may be singular."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf

from cdframe.base._types import Floats
from cdframe.linalg._cholesky import add_to_diagonal

Operator: TypeAlias = Callable[[Floats], Floats]

# The share of its diagonal that lets a singular Gram matrix be factorised in spite of rounding.
LEAST_RIDGE = 1e-14
_RIDGE_GROWTH = 100
# Single precision serves while every pivot has this share of its diagonal, within this range.
_SINGLE_PIVOT, _SINGLE_RANGE = 1e-4, 1e25


def factorise(system: Floats, scale: Floats, ridge: float, attempts: int = 4) -> Floats | None:
    """The upper Cholesky factor, at the least ridge that gives one. That is added to `system`."""
    for _ in range(attempts):
        add_to_diagonal(system, scale, ridge)
        lower, failure = dpotrf(system.T, lower=True)  # NumPy's costs as much again on small ones
        if not failure:
            factor: Floats = lower.T
            return factor
        ridge *= _RIDGE_GROWTH
    return None


class Precision:
    """Has systems that only choose a direction summed in single precision, until one needs more."""

    def __init__(self, single: bool) -> None:
        self._single = single

    def factor(
        self, system: Callable[[bool], Floats], scale: Floats, ridge: float
    ) -> Floats | None:
        """`system` takes whether single precision will do, and returns a new array."""
        if self._single and 1 / _SINGLE_RANGE < scale.min() <= scale.max() < _SINGLE_RANGE:
            matrix = system(True)
            least = np.sqrt(_SINGLE_PIVOT * matrix.diagonal())
            factor = factorise(matrix, scale, ridge, attempts=1)
            if factor is not None and (factor.diagonal() > least).all():
                return factor
            self._single = False
        return factorise(system(False), scale, ridge)
