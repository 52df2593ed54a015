"""The point from which a method starts."""

import math

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._shape import origin

_SQUARE = 1e-8


def starting_scale(problem: Composite, point: Point) -> float:
    """The size of the objective's terms at the default start, against which zero is judged.

    A loss counts for no more than a parabola would, since an exponential can start arbitrarily
    far above an optimum that is not zero.
    """
    total = abs(point.xQx) + abs(problem.linear_value(point.x))
    if point.penalty:
        total += abs(point.penalty) * _share(problem.g, point.x, point.penalty)
    for loss, loss_value in zip(problem.losses, point.loss_values, strict=True):
        distance, value = loss_value.z - loss.terms.shift, abs(loss_value.value)
        if loss.fixed_curvature is None:
            weight = float(loss.terms.weight.mean())
            value = min(value, weight * (len(distance) + float(distance @ distance)))
        total += value * _share(loss.atoms, loss_value.z, loss_value.value)
    return total


def _share(terms: Terms, v: Floats, value: float) -> float:
    """Terms that grow like a square count for little: a residual that is tiny beside its data, yet
    far above their rounding, leaves the square of that share."""
    return _SQUARE if 0 <= terms.value((v + origin(terms)) / 2) <= 0.3 * value else 1.0


class InfiniteStart(ValueError):
    """f or its gradient is infinite where the method would start."""


def _inside(problem: Composite, x: Floats, penalty: float | None = None) -> Point:
    """The point itself if g is finite there, else one nearby where it is."""
    point, g = problem.at(x, None, penalty), problem.g
    if point.penalty <= 1e100:
        return point
    # The edge of an open domain is a poor place to start, so the prox goes further than to it.
    steps = np.ones(g.count) / np.where(g.weight > 0, g.weight, 1.0) / g.scale**2
    inner = problem.at(np.where(g.repeat(g.values(x) <= 1e100 / g.count), x, g.prox(x, steps)))
    return inner if inner.smooth <= 1e6 * (1 + abs(point.smooth)) else problem.at(g.project(x))


def default_point(problem: Composite) -> Point:
    return _inside(problem, np.zeros(problem.g.size), 0 if problem.g_vanishes else None)


def starting_point(problem: Composite, x0: Floats | None) -> tuple[Point, float]:
    """The start, and the problem's scale, which a wild x0 must not change."""
    point = default = default_point(problem)
    if x0 is not None:
        point = _inside(problem, x0)
        # An exponential loss far from its data overflows, or takes a Newton step per unit.
        if not problem.quadratic and not point.smooth <= 1e6 * (1 + abs(default.smooth)):
            point = default if math.isfinite(default.smooth) else point
    if any(
        loss_value.value == math.inf or np.isinf(loss_value.gradient).any()
        for loss_value in point.loss_values
    ):
        raise InfiniteStart(
            "f or its gradient is infinite at the starting point: give an x0 where Af x − bf lies "
            "inside the domain of f and does not overflow, or give the atom a prox"
        )
    scale = starting_scale(problem, default)
    return point, scale if math.isfinite(scale) else 0.0
