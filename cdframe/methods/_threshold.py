"""The gap that counts as optimal."""

import numpy as np

from cdframe._types import EPS, Indices
from cdframe.methods._composite import Composite, Point


def starting_scale(problem: Composite, point: Point) -> float:
    """The size of the objective's terms at the default start, against which zero is judged.

    A loss counts for no more than a parabola would, since an exponential can start arbitrarily
    far above an optimum that is not zero.
    """
    total = abs(point.penalty) + abs(point.xQx) + abs(problem.linear_value(point.x))
    for loss, fit in zip(problem.losses, point.fits, strict=True):
        distance = fit.z - loss.terms.shift
        parabola = float(loss.terms.weight.mean()) * (len(distance) + float(distance @ distance))
        total += (
            abs(fit.value) if loss.fixed_curvature is not None else min(parabola, abs(fit.value))
        )
    return total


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
    zero = max(1e-6 * size, 1e-10 * start)
    if abs(objective) > zero:
        return abs(objective)
    rounding = 16 * EPS * size + 1e-26 * start
    return max(zero, rounding / tol) if tol > 0 else zero
