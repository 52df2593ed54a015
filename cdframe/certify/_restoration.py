"""A feasible point near an iterate, whose objective shows what the violation is worth.

It minimises the squared distances of Ah x and of x from their domains, in the equilibrated units,
by nonlinear conjugate gradients (Polak and Ribière). That needs only products and projections.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.certify._stall import Stall
from cdframe.linalg._line_search import slope_root
from cdframe.objective._parts import Mapped
from cdframe.objective._scaling import Scaling
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import PRODUCT_OVERHEAD, VECTOR_ENTRY_COST

_IDLE_ITERATIONS = 25  # in which the squared distance does not halve
_VECTOR_OPERATIONS = 10  # in an iteration
_MOST_CORRECTIONS = 12

# From x and the violations of h and of g there, a point that should have less of them.
Corrector = Callable[[Floats, Floats, Floats], Floats]


def corrected(g: Terms, h: Mapped, x: Floats, roundoff: Floats, corrector: Corrector) -> Floats:
    """The best of a few corrections. They end when the violation no longer halves."""
    best, least = x, math.inf
    for _ in range(_MOST_CORRECTIONS):
        inside = g.project(x)
        left = np.abs(_violation(h.terms, h.matrix.matvec(inside)))
        worst = float((left / roundoff)[left > 0].max(initial=0.0))
        halved = worst < least / 2
        best, least = (inside, worst) if worst < least else (best, least)
        if worst <= 1 or not halved:
            break
        x = corrector(x, _violation(h.terms, h.matrix.matvec(x)), x - inside)
    return best


def restore_feasibility(
    g: Terms, h: Mapped, scaling: Scaling, x: Floats, roundoff: Floats, budget: Budget
) -> Floats | None:
    """A point of g's domain at which no row's violation exceeds its `roundoff`, if one is found."""
    rows, columns = h.terms.repeat(scaling.rows), g.repeat(scaling.columns)
    cost = 3 * h.matrix.pass_cost
    cost += _VECTOR_OPERATIONS * (PRODUCT_OVERHEAD + VECTOR_ENTRY_COST * (len(rows) + len(columns)))
    z, stall, length = h.matrix.matvec(x), Stall(_IDLE_ITERATIONS), 1.0
    direction = last = np.zeros(len(x))
    while not budget.spent:
        budget.clock.charge(cost)
        inside = g.project(x)
        of_x, of_z = x - inside, _violation(h.terms, z)
        if (np.abs(of_z) <= roundoff).all() and is_feasible(h, inside, roundoff):
            return inside
        gradient = of_x / columns + h.matrix.rmatvec(rows * of_z)
        if stall.update(float(of_x @ (of_x / columns) + of_z @ (rows * of_z))):
            break
        beta = float((columns * gradient) @ (gradient - last)) / (
            float((columns * last) @ last) or math.inf
        )
        direction, last = max(beta, 0.0) * direction - columns * gradient, gradient
        if not gradient @ direction < 0:
            direction = -columns * gradient
        d = length * direction
        Ad = h.matrix.matvec(d)
        lines = (g, x, d, d / columns), (h.terms, z, Ad, rows * Ad)
        t = slope_root(partial(_slope, lines), float(gradient @ d))
        x, z, length = x + t * d, z + t * Ad, t * length
    return None


def is_feasible(h: Mapped, x: Floats, roundoff: Floats) -> bool:
    return bool((np.abs(_violation(h.terms, h.matrix.matvec(x))) <= roundoff).all())


def _violation(terms: Terms, v: Floats) -> Floats:
    return v - terms.project(v)


def _slope(lines: Sequence[tuple[Terms, Floats, Floats, Floats]], t: float) -> float:
    return sum(float(_violation(terms, v + t * d) @ weighted) for terms, v, d, weighted in lines)
