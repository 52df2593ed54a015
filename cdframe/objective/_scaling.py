"""Equilibration of Ah. No matrix is rescaled: the scales become per-row and per-column steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._parts import Mapped
from cdframe.objective._shape import origin, piece_means

_RUIZ_ROUNDS = 6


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
    def of(cls, problem: Composite, h: Mapped, point: Point) -> Scaling:
        g, matrix, terms = problem.g, h.matrix, h.terms
        rows, columns = np.ones(terms.count), np.ones(g.count)
        for _ in range(_RUIZ_ROUNDS):
            across = piece_means(terms, matrix.row_squares(g.repeat(columns)))
            rows = _inverse(across)
            down = columns * piece_means(g, matrix.squares(terms.repeat(rows)))
            columns = columns / np.where(down > 0, down / (down.mean() or 1.0), 1.0) ** 0.7
        rows = _inverse(piece_means(terms, matrix.row_squares(g.repeat(columns))))
        added = piece_means(g, matrix.squares(terms.repeat(rows)))
        own = piece_means(
            g, problem.diagonal([loss_value.curvature for loss_value in point.loss_values])
        )
        both = (added > 0) & (own > 0)
        free = float(np.median(own[both] / added[both])) if both.any() else 0.0
        penalty = free if both.sum() > 0.5 * np.count_nonzero(added) else 0.0
        penalty = penalty or _slope_ratio(problem, h, point, rows, columns) or free or 1.0
        # A column that h does not touch takes the scale at which its own curvature is typical.
        columns = np.where((added == 0) & (own > 0), penalty * _inverse(own), columns)
        return cls(rows, columns, penalty, free if both.sum() == np.count_nonzero(added) else 0.0)


def _inverse(v: Floats) -> Floats:
    """1 / v, with a typical value where v is zero."""
    positive = v > 0
    return 1 / np.where(positive, v, np.median(v[positive]) if positive.any() else 1.0)


def _slope_ratio(
    problem: Composite, h: Mapped, point: Point, rows: Floats, columns: Floats
) -> float:
    slopes, distances = natural_sizes(problem, h, point, rows, columns)
    ratio = slopes / (distances or 1.0)
    return ratio if ratio < math.inf else 0.0


def natural_sizes(
    problem: Composite, h: Mapped, point: Point, rows: Floats, columns: Floats
) -> tuple[float, float]:
    """The norms of the objective's slopes and of the distances to bounds and kinks, both scaled."""
    g, terms, z = problem.g, h.terms, h.matrix.matvec(point.x)
    slopes = float(g.repeat(columns) @ problem.gradient(point) ** 2)
    distances = 0.0
    for own, v, metric in ((g, point.x, 1 / columns), (terms, z, rows)):
        weighted_pieces = ~own.per_piece(
            own.atoms.having("indicator") | own.atoms.having("quadratic")
        )
        slopes += float((weighted_pieces * (own.weight * own.scale) ** 2 / metric).sum())
        offset, counted = (
            v - origin(own),
            own.repeat(weighted_pieces & np.ones(own.count, np.bool_)),
        )
        # On the edge of an open domain, the projection's tiny move is no distance.
        outside = np.where(counted & (offset == 0), 0.0, v - own.project(v))
        distances += float(own.repeat(metric) @ (outside**2 + (counted * offset) ** 2))
    if distances == 0:  # the start is feasible: the bounds' distances tell the scale
        far = 1e100 / np.sqrt(terms.repeat(rows))
        reach = np.abs(np.concatenate([terms.project(z + far) - z, terms.project(z - far) - z]))
        reach *= np.tile(np.sqrt(terms.repeat(rows)), 2)
        reach = reach[(reach > 1e-100) & (reach < 1e50)]
        distances = float(np.median(reach)) ** 2 * len(reach) if len(reach) else 0.0
    return math.sqrt(slopes), math.sqrt(distances)
