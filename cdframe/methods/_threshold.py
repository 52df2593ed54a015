"""The gap that counts as optimal."""

import numpy as np

from cdframe._types import EPS, Floats, Indices
from cdframe.atoms._shape import origin
from cdframe.atoms._terms import Terms
from cdframe.methods._composite import Composite, Point

_SQUARE = 1e-8


def starting_scale(problem: Composite, point: Point) -> float:
    """The size of the objective's terms at the default start, against which zero is judged.

    A loss counts for no more than a parabola would, since an exponential can start arbitrarily
    far above an optimum that is not zero.
    """
    total = abs(point.xQx) + abs(problem.linear_value(point.x))
    if point.penalty:
        total += abs(point.penalty) * _share(problem.g, point.x, point.penalty)
    for loss, fit in zip(problem.losses, point.fits, strict=True):
        distance, value = fit.z - loss.terms.shift, abs(fit.value)
        if loss.fixed_curvature is None:
            weight = float(loss.terms.weight.mean())
            value = min(value, weight * (len(distance) + float(distance @ distance)))
        total += value * _share(loss.atoms, fit.z, fit.value)
    return total


def _share(terms: Terms, v: Floats, value: float) -> float:
    """Terms that grow like a square count for little: a residual that is tiny beside its data, yet
    far above their rounding, leaves the square of that share."""
    return _SQUARE if 0 <= terms.value((v + origin(terms)) / 2) <= 0.3 * value else 1.0


def term_size(problem: Composite, point: Point) -> float:
    """The sum of the magnitudes that the objective adds up."""
    linear = float((np.abs(problem.q) * np.abs(point.x)).sum()) if problem.has_q else 0.0
    fits = sum(abs(fit.value) for fit in point.fits)
    return abs(problem.constant) + abs(point.xQx) / 2 + linear + fits + abs(point.penalty)


def cancellation(problem: Composite, point: Point, support: Indices, harmless: float) -> float:
    """How wrong the objective can be because large entries of x cancel in its products.

    x is zero outside `support`. A rough figure will do if it is at most `harmless`.
    """
    x = point.x[support]
    own = float((problem.Q_diagonal[support] * x) @ x) if problem.Q is not None else 0.0
    pairs = list(zip(problem.losses, point.fits, strict=True))
    rough = sum(
        float((loss.squares()[support] * x) @ x) ** 0.5 * float(fit.slope @ fit.slope) ** 0.5
        for loss, fit in pairs
    )
    if 4 * EPS * (own + rough) > harmless:  # the large rows may not be those with a slope
        rough = sum(float(np.abs(fit.slope) @ loss.summands(point.x)) for loss, fit in pairs)
    return 4 * EPS * (own + rough)


def yardstick(objective: float, size: float, start: float, tol: float) -> float:
    """What `tol` is relative to: |objective|, unless that is zero on the problem's own scale."""
    floor = max(1e-6 * size, 1e-10 * start)
    if abs(objective) > floor:
        return abs(objective)
    if tol == 0:
        return floor
    # An objective that the floor's own gap tells from zero is held to as much as rounding allows.
    own = floor if abs(objective) <= 10 * tol * floor else abs(objective)
    return max(own, (16 * EPS * size + 1e-18 * start) / tol)
