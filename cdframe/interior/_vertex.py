"""A last step on the active set, which gives exact zeros and vertices (Mehrotra and Ye, 1993)."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats
from cdframe.interior._newton_system import NewtonSystem
from cdframe.interior._stacked import Stacked

# Rows are held or let go by so many times their weights. Where the optimal face is no vertex, those
# weights keep the step away from its other bounds.
_SHARPER = 1e4
_ACTIVE_SET_STEPS = 3


def on_active_set(
    stacked: Stacked, system: NewtonSystem, x: Floats, y: Floats, weights: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The solution with the rows held at the corners that they tend to, or else the given pair if
    that is the better. The `weights` regularise the steps."""
    corners, size, given = stacked.corners, stacked.corners.size, (x, y)
    if stacked.cones or stacked.smooth or not system.linear or not size:
        return given
    held, values, multipliers = corners.active_set()
    system.at(x, y)
    before = _error(stacked, system)
    D = np.maximum(corners.linearise(system.v[:size], system.y[:size]) - corners.give, 0)
    D = D * np.where(held, 1 / _SHARPER, _SHARPER) + corners.give
    if not system.factorise([D], *weights):
        return given
    y = y.copy()
    for _ in range(_ACTIVE_SET_STEPS):
        y[:size] = np.where(held, y[:size], multipliers)
        system.at(x, y)
        missed = values + corners.give * y[:size] - system.v[:size]
        step = system.solve(system.residual, np.where(held, missed, 0.0), False)
        x, y = x + step.dx, system.y + step.dy
    y[:size] = np.where(held, y[:size], multipliers)
    # A held row of one variable gives that its exact value.
    factors, rows, columns = stacked.entries
    alone = np.zeros(len(y), np.bool_)
    alone[:size] = held & (corners.give == 0) & (np.bincount(rows, minlength=len(y))[:size] == 1)
    alone = alone[rows] & (factors != 0)
    x[columns[alone]] = values[rows[alone]] / factors[alone]
    system.at(x, y)
    return (x, system.y) if _error(stacked, system) < before else given


def _error(stacked: Stacked, system: NewtonSystem) -> float:
    size = stacked.corners.size
    own = stacked.corners.natural_residual(system.v[:size], system.y[:size])
    return own + float(system.residual @ (system.residual / stacked.units))
