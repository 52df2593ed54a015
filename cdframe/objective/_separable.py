"""Tells whether the smooth part of a problem is a sum of parabolas in single variables."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point

_SAME = 1e-12  # relative, of a product with the Hessian and with its diagonal


def diagonal_hessian(problem: Composite, point: Point) -> Floats | None:
    """The Hessian's diagonal, if that is all of it."""
    if not problem.quadratic:
        return None
    size = problem.g.size
    diagonal, probe = problem.diagonal(point.curvatures), np.cos(np.arange(size) ** 2.0)
    product = np.zeros(size) if problem.Q is None else problem.Q.matvec(probe)
    for loss, curvature in zip(problem.losses, point.curvatures, strict=True):
        product += loss.matrix.rmatvec(curvature * loss.matrix.matvec(probe))
    return diagonal if (np.abs(product - diagonal * probe) <= _SAME * diagonal).all() else None
