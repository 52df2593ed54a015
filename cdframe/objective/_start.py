"""The point from which a method starts."""

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale
from cdframe.objective._parts import Parts

# A value above this is taken as the edge of an open domain, or an overflow.
_EDGE_VALUE = 1e100
# A start whose objective is so many times the default's is too far off to be of use.
_WILD = 1e6


class InfiniteStart(ValueError):
    """f or its gradient is infinite where the method would start."""


def _inside(problem: Composite, x: Floats, penalty: float | None = None) -> Point:
    """The point itself if g is finite there, else one nearby where it is."""
    point, g = problem.at(x, None, penalty), problem.g
    if point.penalty <= _EDGE_VALUE:
        return point
    # The edge of an open domain is a poor place to start, so the prox goes further than to it.
    steps = np.ones(g.count) / np.where(g.weight > 0, g.weight, 1.0) / g.scale**2
    inner = problem.at(
        np.where(g.repeat(g.values(x) <= _EDGE_VALUE / g.count), x, g.prox(x, steps))
    )
    return inner if inner.smooth <= _WILD * (1 + abs(point.smooth)) else problem.at(g.project(x))


def default_point(problem: Composite) -> Point:
    return _inside(problem, np.zeros(problem.g.size), 0 if problem.g_vanishes else None)


def zero_is_optimal(parts: Parts) -> bool:
    """Whether Q is the only smooth term, and x = 0 minimises every term. Such a problem has no
    scale by which another point of Q's null space could be called optimal."""
    if parts.f is not None or parts.Q is None or parts.q.any():
        return False
    sums = [parts.g] if parts.h is None else [parts.g, parts.h.terms]
    return not any(terms.prox(np.zeros(terms.size), np.ones(terms.count)).any() for terms in sums)


def starting_point(problem: Composite, x0: Floats | None) -> tuple[Point, DataScale]:
    """The start, and the problem's scale, which a wild x0 must not change."""
    point = default = default_point(problem)
    if x0 is not None:
        point = _inside(problem, x0)
        # An exponential loss far from its data overflows, or takes a Newton step per unit.
        if not problem.quadratic and not point.smooth <= _WILD * (1 + abs(default.smooth)):
            point = default if math.isfinite(default.smooth) else point
    if any(at_z.value == math.inf or np.isinf(at_z.gradient).any() for at_z in point.loss_values):
        raise InfiniteStart(
            "f or its gradient is infinite at the starting point: give an x0 where Af x − bf lies "
            "inside the domain of f and does not overflow, or give the atom a prox"
        )
    return point, DataScale.at(problem, default)
