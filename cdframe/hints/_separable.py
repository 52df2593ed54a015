"""Tells whether the smooth part of a problem is a sum of parabolas in single variables."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats
from cdframe.hints._probes import SAME_RESULT, irregular
from cdframe.objective._composite import Composite, Point


def diagonal_hessian(problem: Composite, point: Point) -> Floats | None:
    """The Hessian's diagonal, if that is all of it."""
    if not problem.quadratic:
        return None
    size = problem.g.size
    diagonal, probe = problem.diagonal(point.curvatures), irregular(size)
    product = np.zeros(size) if problem.Q is None else problem.Q.matvec(probe)
    for loss, curvature in zip(problem.losses, point.curvatures, strict=True):
        product += loss.matrix.rmatvec(curvature * loss.matrix.matvec(probe))
    alone = np.abs(product - diagonal * probe) <= SAME_RESULT * diagonal
    return diagonal if alone.all() else None
