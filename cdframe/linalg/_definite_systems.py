"""Solvers of symmetric positive definite systems."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from cdframe.base._types import Floats
from cdframe.runtime._deadline import Budget

Operator: TypeAlias = Callable[[Floats], Floats]

# The share of its diagonal that lets a singular Gram matrix be factorised in spite of rounding.
LEAST_RIDGE = 1e-14
_RIDGE_GROWTH = 100
# A floor for directions without curvature, along which only a kink ends the step.
_LEAST_CURVATURE = 1e-10


def conjugate_gradient(
    system: Operator,
    precondition: Operator,
    target: Floats,
    fall: float,
    cost: float,
    budget: Budget,
) -> Floats:
    """Solve until the squared residual has fallen by `fall`, or the budget is spent."""
    solution, residual = np.zeros(len(target)), target.copy()
    direction = precondition(residual)
    first = size = reach = float(residual @ direction)
    while size > fall * first:
        image = system(direction)
        budget.clock.charge(cost)
        curvature = float(direction @ image)
        length = size / max(curvature, _LEAST_CURVATURE * reach)
        if not math.isfinite(length):
            break
        solution += length * direction
        if budget.spent or length * curvature < size / 2:
            break
        residual -= length * image
        scaled = precondition(residual)
        previous, size = size, float(residual @ scaled)
        direction = scaled + size / previous * direction
        reach = size + (size / previous) ** 2 * reach  # its squared length, as preconditioned
    return solution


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
