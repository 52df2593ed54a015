"""Gap Safe screening: pieces that provably keep their value in every solution.

This is the generic test of Fercoq (2019), with its radius corrected.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats, Indices, Mask
from cdframe.certify._dual_bound import Bound
from cdframe.certify._tolerances import (
    ATOM_ROUNDOFF,
)
from cdframe.objective._composite import Composite, Point, part
from cdframe.objective._loss import Loss
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction

_SAMPLE, _SAMPLE_ERROR = 64, 1.2  # pieces, and the factor by which their share may be off
_PARTS, _LEAST_PART = 32, 4096  # the test goes in parts, since it needs several vectors of each


class Screen:
    """Shrinks a problem step by step, and remembers the variables that it has fixed."""

    def __init__(self) -> None:
        self._lipschitz: list[float] | None = None
        self._fixed: Floats | None = None  # all variables
        self._left = np.zeros(0, np.int64)

    def whole(self, x: Floats) -> Floats:
        """All variables, given those that are left."""
        if self._fixed is None:
            return x
        everything = self._fixed.copy()
        everything[self._left] = x
        return everything

    def reduce(
        self, prox_gradient: ProxGradient, bound: Bound, point: Point, share: float
    ) -> tuple[Composite, Point, Indices] | None:
        """The smaller problem, the point in it and its pieces, if at least this share can go."""
        problem, count = prox_gradient.problem, prox_gradient.problem.g.count
        if self._lipschitz is None:
            self._lipschitz = [_largest_lipschitz(loss) for loss in problem.losses]
        if (
            count > 4 * _SAMPLE and share > 0.5
        ):  # a sample says whether the whole test is worth its cost
            sample = np.arange(0, count, count // _SAMPLE)
            if (
                screened(prox_gradient, bound, self._lipschitz, sample).mean()
                < share / _SAMPLE_ERROR
            ):
                return None
        x, fixed = point.x, np.empty(count, np.bool_)
        step = max(count // _PARTS, _LEAST_PART)
        for first in range(0, count, step):
            pieces = np.arange(first, min(first + step, count))
            fixed[pieces] = marks = screened(prox_gradient, bound, self._lipschitz, pieces)
            entries = problem.g.entries(pieces[marks])
            if not np.array_equal(kinks := _kinks(prox_gradient, entries), x[entries]):
                x = x.copy() if x is point.x else x
                x[entries] = kinks
        if fixed.all() or not fixed.any() or fixed.mean() < share:
            return None
        kept = np.flatnonzero(~fixed)
        entries = problem.g.entries(kept)
        point = point if x is point.x else problem.at(x)
        left = entries if self._fixed is None else self._left[entries]
        self._fixed, self._left = self.whole(point.x), left
        return *Restriction(problem, point, kept).with_constant(point.objective), kept


def _largest_lipschitz(loss: Loss) -> float:
    """Not finite if the loss's atoms declare none."""
    constants = loss.atoms.lipschitz() if loss.fixed_curvature is None else loss.fixed_curvature
    return float(constants.max())


def _kinks(prox_gradient: ProxGradient, entries: Indices) -> Floats:
    """Where a step takes these entries. An averaged iterate never reaches a kink by itself."""
    values = prox_gradient.point.x[entries]
    if len(prox_gradient.entries):
        places = np.minimum(
            prox_gradient.entries.searchsorted(entries), len(prox_gradient.entries) - 1
        )
        candidate = prox_gradient.entries[places] == entries
        values[candidate] = prox_gradient.stepped[places[candidate]]
    return values


def screened(
    prox_gradient: ProxGradient, bound: Bound, lipschitz: list[float], pieces: Indices
) -> Mask:
    """Mark those of `pieces` that have, in every solution, the value that a step gives them.

    The dual is (1/L)-strongly concave in the loss's variable and 1-strongly concave in Q's, in
    the metric of Q's pseudo-inverse. So the optimal gradient of a piece lies within
    sqrt(2 gap (L |A_i|^2 + Q_ii)) of the dual point's.
    """
    problem, point = prox_gradient.problem, prox_gradient.point
    if not (bound.gap < math.inf and all(map(math.isfinite, lipschitz))):
        return np.zeros(len(pieces), np.bool_)
    g, entries = problem.g.take(pieces), problem.g.entries(pieces)
    reach = np.zeros(g.size) + part(problem.Q_diagonal, entries)
    for loss, constant in zip(problem.losses, lipschitz, strict=True):
        reach += constant * loss.matrix.squares()[entries]
    size = (
        abs(point.smooth) + abs(point.penalty) + sum(abs(at_z.value) for at_z in point.loss_values)
    )
    gap = bound.gap + ATOM_ROUNDOFF * (size + abs(point.xQx))
    q = part(problem.unanchored_q, entries)
    u = bound.scale * (q - prox_gradient.full_gradient[entries]) - q
    return g.pinned(_kinks(prox_gradient, entries), u, math.sqrt(2 * gap) * np.sqrt(g.sums(reach)))
