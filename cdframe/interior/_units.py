"""The sizes that the data suggest for each variable and row, whatever their units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.interior._stacked import Stacked
from cdframe.linalg._triplets import Triplets
from cdframe.objective._shape import origin

_SCALING_ROUNDS = 20


class Sizes(NamedTuple):
    variables: Floats
    rows: Floats
    objective: float

    @classmethod
    def of(cls, stacked: Stacked, objective: float) -> Sizes:
        """Curtis and Reid's scaling (1972), with the rows' own constants as one more column.

        The variables of the lifts say nothing of the others' units. The `objective` has at least
        this size.
        """
        M, size, Q = stacked.entries, stacked.size, stacked.Q_above
        M = M._replace(values=np.where(M.columns < stacked.x_size, M.values, 0.0))
        constants = _constants(stacked)
        column = Triplets(constants, np.arange(len(constants)), np.full(len(constants), size))
        both_sides = Q.plus(Triplets(Q.values, Q.columns, Q.rows))
        Q = both_sides.plus(Triplets.diagonal(stacked.Q_diagonal))
        scaled = _variables(Triplets.stacked([(len(constants), M.plus(column)), (0, Q)]), size)
        rows = np.sqrt(stacked.M.row_squares(scaled * scaled) + constants**2)
        objective += float(np.abs(stacked.q) @ scaled + stacked.Q_diagonal @ scaled**2)
        objective = objective + float(_slopes(stacked) @ rows) or 1.0
        # Any other variable is as large as its cost allows.
        alone = np.where(stacked.q != 0, objective / np.abs(stacked.q), scaled.max() or 1.0)
        variables = np.where(scaled > 0, scaled, alone)
        rows = np.sqrt(stacked.M.row_squares(variables**2) + constants**2)
        return cls(variables, np.where(rows > 0, rows, 1.0), objective)


def _constants(stacked: Stacked) -> Floats:
    """The value at which each row has its corner, or else its atom's own unit. A bound on one
    variable counts only if it excludes zero, since a wide one may stand for none."""
    corners = stacked.corners
    shared = np.bincount(stacked.entries.rows, minlength=corners.size)[: corners.size] > 1
    nearest = np.minimum(np.abs(corners.lower), np.abs(corners.upper))
    parts = [np.where(shared & (corners.kinked == 0), nearest, corners.anchors()[0])]
    parts += [stacked.cones.shift] if stacked.cones else []
    parts += [rows.joined(rows.shift, origin(rows.terms)) for rows in stacked.smooth]
    for terms in (rows.terms for rows in stacked.curved):
        scale_free = terms.atoms.having("quadratic") | terms.atoms.having("homogeneous")
        units = ~terms.per_piece(scale_free) / np.abs(terms.scale) * np.ones(terms.count)
        parts.append(np.abs(origin(terms)) + terms.repeat(units))
    constants: Floats = np.abs(np.concatenate(parts))
    return constants


def _variables(A: Triplets, size: int) -> Floats:
    """Those at which the entries of each row are of one size. Zero where no row tells."""
    used = A.values != 0
    used &= np.bincount(A.rows, used)[A.rows] > 1
    logs, rows, columns = np.log(np.abs(A.values[used])), A.rows[used], A.columns[used]
    found = np.zeros(size + 1)
    for _ in range(_SCALING_ROUNDS if len(logs) else 0):
        levels = _means(logs + found[columns], rows, 0)
        found = _means(levels[rows] - logs, columns, size + 1)
    told = np.bincount(columns, minlength=size + 1) > 0
    return np.where(told, np.exp(found - found[-1]), 0.0)[:size]


def _means(values: Floats, groups: Indices, count: int) -> Floats:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)


def _slopes(stacked: Stacked) -> Floats:
    """The size of each row's multiplier, where its atom tells."""
    corners, slopes = stacked.corners, np.zeros(len(stacked.row_units))
    widths = np.where(corners.kinked > 0, corners.upper - corners.lower, 0.0)
    parabolas = np.abs(corners.offset) / np.where(corners.give > 0, corners.give, np.inf)
    slopes[: corners.size] = np.where(widths < np.inf, widths, parabolas)
    last = len(slopes)
    for rows in reversed(stacked.curved):
        if not rows.envelope:
            slopes[last - rows.size : last] = np.abs(rows.terms.gradient(np.zeros(rows.size)))
        last -= rows.size
    return slopes
