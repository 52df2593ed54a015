"""Ruiz's equilibration of Ah.

No matrix is rescaled: the scales become per-row and per-column steps.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._parts import Mapped
from cdframe.objective._shape import FAR, origin, piece_means
from cdframe.objective._start import default_point

_RUIZ_ROUNDS = 6
_COLUMN_POWER = 0.7  # below 1, which would undo the rows' scales in each round


@dataclass(frozen=True)
class Scaling:
    """With E^2 = `rows` and D^2 = `columns`, one per piece, E Ah D has rows of norm one and
    columns of similar norms.

    `penalty` is a first guess of the ratio of the scaled y to the scaled x; below `free_penalty`
    a penalty adds less curvature than the objective has.
    """

    rows: Floats
    columns: Floats
    penalty: float
    free_penalty: float

    @classmethod
    def of(cls, problem: Composite, h: Mapped, point: Point, equilibrate: bool = True) -> Scaling:
        """A check alone need not `equilibrate`: equal columns and a rough penalty serve."""
        g, matrix, terms = problem.g, h.matrix, h.terms
        columns = np.ones(g.count) if equilibrate else _inverse(piece_means(g, matrix.squares()))
        for _ in range(_RUIZ_ROUNDS if equilibrate else 0):
            across = piece_means(terms, matrix.row_squares(g.repeat(columns)))
            rows = _inverse(across)
            down = columns * piece_means(g, matrix.squares(terms.repeat(rows)))
            columns = (
                columns / np.where(down > 0, down / (down.mean() or 1.0), 1.0) ** _COLUMN_POWER
            )
        rows = _inverse(piece_means(terms, matrix.row_squares(g.repeat(columns))))
        added = piece_means(g, matrix.squares(terms.repeat(rows)))
        own = piece_means(g, _telling_curvatures(problem, point))
        both = (added > 0) & (own > 0)
        free = _median(own[both] / added[both])
        penalty = free if both.sum() > 0.5 * np.count_nonzero(added) else 0.0
        if equilibrate and not penalty:
            penalty = _slope_ratio(problem, h, point, rows, columns)
        penalty = penalty or free or 1.0
        # A column that h does not touch takes the scale at which its own curvature is typical.
        columns = np.where((added == 0) & (own > 0), penalty * _inverse(own), columns)
        return cls(rows, columns, penalty, free if both.sum() == np.count_nonzero(added) else 0.0)


def _telling_curvatures(problem: Composite, point: Point) -> Floats:
    """The Hessian's diagonal, without the losses that are linear here but for rounding."""
    curvatures = []
    for at_z in point.loss_values:
        tells = at_z.mean_curvature * abs(at_z.value) >= EPS * float(at_z.gradient @ at_z.gradient)
        curvatures.append(at_z.curvature if tells or problem.quadratic else 0 * at_z.curvature)
    return problem.diagonal(curvatures)


def _inverse(v: Floats) -> Floats:
    """1 / v, with a typical value where v is zero."""
    return 1 / (v if v.min() > 0 else np.where(v > 0, v, _median(v, 1.0)))


def _slope_ratio(
    problem: Composite, h: Mapped, point: Point, rows: Floats, columns: Floats
) -> float:
    """At the default start: a warm one is at its kinks and bounds, but for rounding."""
    default = default_point(problem)
    point = default if math.isfinite(default.smooth) else point
    sizes = NaturalSizes.at(problem, h, point, rows, columns)
    ratio = math.hypot(*map(_norm, sizes.slopes)) / (sizes.distance or 1.0)
    return ratio if ratio < math.inf else 0.0


def _norm(v: Floats) -> float:
    return math.sqrt(v @ v)


def _median(v: Floats, otherwise: float = 0.0) -> float:
    """Of the positive entries. NumPy's own takes ten times as long on a short vector."""
    if not len(v := v[v > 0]):
        return otherwise
    middle = [(len(v) - 1) // 2, len(v) // 2]
    v.partition(middle)
    return float(v[middle[0]] + v[middle[1]]) / 2


class NaturalSizes(NamedTuple):
    """What the data say of the sizes of x and y, in the scaled units."""

    slopes: tuple[Floats, Floats]  # of the smooth part, and of the other terms by their weights
    curvatures: Floats
    distances: Floats  # to the domains and kinks; all zero if the point is there already
    room: Floats  # in that case, the distances to the bounds of h

    @classmethod
    def at(
        cls, problem: Composite, h: Mapped, point: Point, rows: Floats, columns: Floats
    ) -> NaturalSizes:
        g, terms, z = problem.g, h.terms, h.matrix.matvec(point.x)
        slopes, distances, room = [], [], np.zeros(0)
        for own, v, metric in ((g, point.x, 1 / columns), (terms, z, rows)):
            sloped = ~own.per_piece(own.atoms.having("indicator") | own.atoms.having("quadratic"))
            slopes.append(sloped * np.abs(own.weight * own.scale) / np.sqrt(metric))
            offset, counted = v - origin(own), own.repeat(sloped & np.ones(own.count, np.bool_))
            # On the edge of an open domain, the projection's tiny move is no distance.
            outside = np.where(counted & (offset == 0), 0.0, v - own.project(v))
            distances.append(np.sqrt(own.repeat(metric)) * np.hypot(outside, counted * offset))
        if not any(map(np.any, distances)):
            root = np.sqrt(terms.repeat(rows))
            ends = (terms.project(z + side * FAR / root) for side in (1, -1))
            room = np.concatenate([root * np.abs(end - z) for end in ends])
            room = room[(room > 1 / FAR) & (room < math.sqrt(FAR))]
        gradient = np.sqrt(g.repeat(columns)) * np.abs(problem.gradient(point))
        curvatures = g.repeat(columns) * problem.diagonal(point.curvatures)
        return cls((gradient, np.concatenate(slopes)), curvatures, np.concatenate(distances), room)

    @property
    def distance(self) -> float:
        """How far x may have to go, as a norm."""
        return _norm(self.distances) or _median(self.room) * math.sqrt(len(self.room))

    def typical_move(self) -> tuple[float, float, float]:
        """A slope, a curvature and a distance. They are medians, and small where in doubt, so that
        no large cost or distant bound sets them."""
        slope = min(filter(None, map(_median, self.slopes)), default=0.0)
        curvature = _median(self.curvatures)
        free = min(_median(self.room, 1.0), 1.0, slope / curvature if curvature else 1.0)
        return slope, curvature, _median(self.distances, free)
