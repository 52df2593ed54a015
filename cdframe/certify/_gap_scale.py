"""What a gap is relative to, and whether the objective is exact enough for it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Indices
from cdframe.certify._measures import Measures
from cdframe.certify._objective_roundoff import objective_roundoff, term_size
from cdframe.certify._tolerances import (
    HARMLESS_ROUNDOFF,
    KINK_ROUNDOFF,
    LEAST_GAP,
    MAX_CANCELLATION,
    SUM_ROUNDOFF,
    ZERO_MARGIN,
    ZERO_SHARE,
)
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale


def gap_scale(objective: float, size: float, products: float, data: DataScale, tol: float) -> float:
    """What `tol` is relative to: |objective|, unless that is next to zero.

    `size` is the `term_size`, and `products` that of the terms of x'Qx. They belong to the
    iterate, and so count only up to a limit that the data set.
    """
    objective = abs(objective)
    most = MAX_CANCELLATION * max(objective, data.size)
    size, products = min(size, most), min(products, most)
    floor = max(size / MAX_CANCELLATION, ZERO_SHARE * data.resolved)
    if tol == 0:
        return max(objective, floor)
    if objective > max(floor, products / MAX_CANCELLATION):
        return max(objective, KINK_ROUNDOFF * data.kinked / tol)
    # An objective that the floor's own gap tells from zero is held to as much as rounding allows.
    scale = max(objective, floor) if objective <= ZERO_MARGIN * tol * floor else objective
    rounding = 4 * SUM_ROUNDOFF * (size + products) + KINK_ROUNDOFF * data.kinked
    return max(scale, (rounding + LEAST_GAP * data.resolved) / tol)


class Accuracy(NamedTuple):
    """How exact the objective at a point has to be, and how exact it is."""

    scale: float
    roundoff: float
    harmless: float  # a roundoff up to this does not count

    @classmethod
    def at(
        cls,
        problem: Composite,
        point: Point,
        support: Indices,
        data: DataScale,
        tol: float,
        coupling: float = 0.0,
        exact_Q: bool = False,
    ) -> Accuracy:
        """`coupling` is the magnitude of the Lagrangian's terms in y."""
        size, objective = term_size(problem, point), point.objective
        products = of_Q = problem.diagonal_form(point.x)
        if exact_Q and point.Qx is not None:
            of_Q = float(np.abs(point.x) @ np.abs(point.Qx)) + SUM_ROUNDOFF * products
        if problem.Q is not None:  # each entry of Q x has the rounding of a row's sum
            products *= math.sqrt(problem.Q.nnz / problem.g.size)
        scale = gap_scale(objective, size + coupling, products, data, tol)
        harmless = max(HARMLESS_ROUNDOFF * max(abs(objective), data.resolved), tol * scale / 2)
        return cls(
            scale, objective_roundoff(problem, point, support, size + of_Q, harmless), harmless
        )

    @property
    def reliable(self) -> bool:
        return self.roundoff <= self.harmless

    def measures(self, objective: float) -> Measures:
        return Measures(objective, self.scale, roundoff=0.0 if self.reliable else self.roundoff)
