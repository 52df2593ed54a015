"""What a gap is relative to, and how far rounding blurs the objective."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Indices
from cdframe.certificates._measures import Measures
from cdframe.certificates._tolerances import (
    HARMLESS_ROUNDOFF,
    LEAST_GAP,
    MAX_CANCELLATION,
    SUM_ROUNDOFF,
    ZERO_MARGIN,
    ZERO_SHARE,
)
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale


def term_size(problem: Composite, point: Point) -> float:
    """The sum of the magnitudes that the objective adds up."""
    total = abs(problem.constant) + abs(point.xQx) / 2 + abs(point.penalty)
    for at_z in point.loss_values:
        total += abs(at_z.value)
    return total + float(np.abs(problem.q * point.x).sum()) if problem.has_q else total


def gap_scale(objective: float, size: float, products: float, data: DataScale, tol: float) -> float:
    """What `tol` is relative to: |objective|, unless that is next to zero.

    `size` is the `term_size`, and `products` that of the terms of x'Qx. They belong to the
    iterate, and so count only up to a limit that the data set.
    """
    objective = abs(objective)
    most = MAX_CANCELLATION * max(objective, data.size)
    size, products = min(size, most), min(products, most)
    floor = max(size / MAX_CANCELLATION, ZERO_SHARE * data.resolved)
    if objective > max(floor, products / MAX_CANCELLATION) or tol == 0:
        return max(objective, floor)
    # An objective that the floor's own gap tells from zero is held to as much as rounding allows.
    scale = max(objective, floor) if objective <= ZERO_MARGIN * tol * floor else objective
    return max(scale, (4 * SUM_ROUNDOFF * (size + products) + LEAST_GAP * data.resolved) / tol)


def objective_roundoff(
    problem: Composite, point: Point, support: Indices, size: float, harmless: float
) -> float:
    """How wrong the objective can be, through its sum and through the products A x and Q x.

    x is zero outside `support`, and `size` is the `term_size`. A rough figure will do if it is at
    most `harmless`.
    """
    x, own, rows = point.x.take(support), size + problem.diagonal_form(point.x), 0.0
    pairs = list(zip(problem.losses, point.loss_values, strict=True))
    for loss, at_z in pairs:
        reach = math.sqrt((loss.squares().take(support) * x).dot(x))
        rows += reach * math.sqrt(at_z.gradient.dot(at_z.gradient))
    if SUM_ROUNDOFF * (own + rows) > harmless:  # the rows' errors are independent
        rows = sum(
            float(np.linalg.norm(at_z.gradient * loss.summands(point.x))) for loss, at_z in pairs
        )
    return SUM_ROUNDOFF * (own + rows)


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
    ) -> Accuracy:
        """`coupling` is the magnitude of the Lagrangian's terms in y."""
        size, objective = term_size(problem, point), point.objective
        products = problem.diagonal_form(point.x)
        if problem.Q is not None:  # each entry of Q x has the rounding of a row's sum
            products *= math.sqrt(problem.Q.nnz / problem.g.size)
        scale = gap_scale(objective, size + coupling, products, data, tol)
        harmless = max(HARMLESS_ROUNDOFF * max(abs(objective), data.resolved), tol * scale / 2)
        return cls(scale, objective_roundoff(problem, point, support, size, harmless), harmless)

    @property
    def reliable(self) -> bool:
        return self.roundoff <= self.harmless

    def measures(self, objective: float) -> Measures:
        return Measures(objective, self.scale, roundoff=0.0 if self.reliable else self.roundoff)
