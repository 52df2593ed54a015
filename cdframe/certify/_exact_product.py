"""Q x without the rounding of its terms, for an x that lies far along the null space of Q."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats
from cdframe.linalg._triplets import Triplets
from cdframe.objective._composite import Composite, Point

_SPLITTER = 2.0**27 + 1  # cuts a double into halves, whose products are exact


def _halves(a: Floats) -> tuple[Floats, Floats]:
    high = _SPLITTER * a - (_SPLITTER * a - a)
    return high, a - high


def exact_product(A: Triplets, x: Floats) -> Floats:
    """For a square A, as if in twice the precision: Dekker's products (1971), and then the
    extraction of Rump, Ogita and Oishi (2008), after which the large parts add up exactly."""
    (a, a_low), (b, b_low) = _halves(A.values), _halves(x[A.columns])
    products = A.values * x[A.columns]
    errors = a * b - products + a * b_low + a_low * b + a_low * b_low
    exponents = np.frexp(np.bincount(A.rows, np.abs(products), len(x)))[1]
    grid = np.ldexp(2.0, exponents)[A.rows]
    large = products + grid - grid
    small = products - large + errors
    sums = [np.bincount(A.rows, part, len(x)).astype(np.float64) for part in (large, small)]
    return sums[0] + sums[1]


def with_exact_Q(problem: Composite, point: Point) -> Point:
    assert problem.Q is not None
    Qx = exact_product(Triplets.of(problem.Q.data), point.x)
    xQx = float(point.x @ Qx)
    smooth = problem.constant + xQx / 2 + problem.linear_value(point.x)
    smooth += sum(at_z.value for at_z in point.loss_values)
    return Point(point.x, point.loss_values, Qx, xQx, smooth, point.penalty)
