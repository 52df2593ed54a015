"""The gap that counts as optimal."""

import numpy as np

from cdframe.base._types import EPS, Indices
from cdframe.objective._composite import Composite, Point


def term_size(problem: Composite, point: Point) -> float:
    """The sum of the magnitudes that the objective adds up."""
    linear = float((np.abs(problem.q) * np.abs(point.x)).sum()) if problem.has_q else 0.0
    loss_values = sum(abs(loss_value.value) for loss_value in point.loss_values)
    return abs(problem.constant) + abs(point.xQx) / 2 + linear + loss_values + abs(point.penalty)


def cancellation(problem: Composite, point: Point, support: Indices, harmless: float) -> float:
    """How wrong the objective can be because large entries of x cancel in its products.

    x is zero outside `support`. A rough figure will do if it is at most `harmless`.
    """
    x = point.x[support]
    own = float((problem.Q_diagonal[support] * x) @ x) if problem.Q is not None else 0.0
    pairs = list(zip(problem.losses, point.loss_values, strict=True))
    rough = sum(
        float((loss.squares()[support] * x) @ x) ** 0.5
        * float(loss_value.gradient @ loss_value.gradient) ** 0.5
        for loss, loss_value in pairs
    )
    if 4 * EPS * (own + rough) > harmless:  # the large rows may not be those with a slope
        rough = sum(
            float(np.abs(loss_value.gradient) @ loss.summands(point.x))
            for loss, loss_value in pairs
        )
    return 4 * EPS * (own + rough)


def gap_scale(objective: float, size: float, start: float, tol: float) -> float:
    """What `tol` is relative to: |objective|, unless that is zero on the problem's own scale."""
    floor = max(1e-6 * size, 1e-10 * start)
    if abs(objective) > floor:
        return abs(objective)
    if tol == 0:
        return floor
    # An objective that the floor's own gap tells from zero is held to as much as rounding allows.
    own = floor if abs(objective) <= 10 * tol * floor else abs(objective)
    return max(own, (16 * EPS * size + 1e-18 * start) / tol)
