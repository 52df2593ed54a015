"""Cholesky's factorisation of a matrix that may be singular."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from cdframe.base._types import Floats

Operator: TypeAlias = Callable[[Floats], Floats]

# The share of its diagonal that lets a singular Gram matrix be factorised in spite of rounding.
LEAST_RIDGE = 1e-14
_RIDGE_GROWTH = 100


def factorise(system: Floats, scale: Floats, ridge: float, attempts: int = 4) -> Floats | None:
    """Overwrite `system` with its upper Cholesky factor, at the least ridge that gives one."""
    for _ in range(attempts):
        system.flat[:: len(scale) + 1] += ridge * scale
        try:
            system[...] = np.linalg.cholesky(system).T
        except np.linalg.LinAlgError:
            ridge *= _RIDGE_GROWTH
        else:
            return system
    return None
