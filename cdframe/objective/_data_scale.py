"""The size of the objective that the data suggest. No iterate and no warm start enters it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cdframe.atoms._derived import kinked_tables
from cdframe.objective._composite import Composite, Point
from cdframe.objective._shape import origin

# A term that grows like a square counts for this share in `resolved`: a residual that is tiny
# beside its data, yet far above their rounding, leaves the square of that ratio.
_SQUARE_SHARE = 1e-8
# Halving its argument leaves a quarter of a square, and half of a norm.
_HALVED_SQUARE = 0.3


class DataScale(NamedTuple):
    size: float  # the magnitudes of the objective's terms
    resolved: float  # the same, as far as a small objective is to be told from zero
    kinked: float = 0.0  # the part whose slope does not vanish in an exact fit

    @classmethod
    def at(cls, problem: Composite, default: Point) -> DataScale:
        """At the default start. A loss counts for no more than a parabola would, since an
        exponential can start arbitrarily far above an optimum that is not zero."""
        x = default.x
        size = resolved = abs(default.xQx) + float(np.abs(problem.q * x).sum())
        size += problem.diagonal_form(x)
        terms = [(problem.g, x, default.penalty, abs(default.penalty))] if default.penalty else []
        for loss, at_z in zip(problem.losses, default.loss_values, strict=True):
            distance, counted = at_z.z - loss.terms.shift, abs(at_z.value)
            if loss.fixed_curvature is None:
                weight = float(loss.terms.weight.mean())
                counted = min(counted, weight * (len(distance) + float(distance @ distance)))
            terms.append((loss.atoms, at_z.z, at_z.value, counted))
        kinked = 0.0
        for atoms, v, value, counted in terms:
            if (marks := kinked_tables(atoms)).any():
                kinked += min(
                    counted, float(np.abs(atoms.values(v) * atoms.per_piece(marks)).sum())
                )
            square = 0 <= atoms.value((v + origin(atoms)) / 2) <= _HALVED_SQUARE * value
            size, resolved = size + counted, resolved + counted * (_SQUARE_SHARE if square else 1)
        return cls(size, resolved, kinked) if math.isfinite(size) else cls(0.0, 0.0)

    def with_move(self, slope: float, curvature: float, distance: float) -> DataScale:
        """With what the objective would change over a distance that the constraints impose."""
        linear, square = slope * distance, curvature * distance**2
        if not math.isfinite(linear + square):
            return self
        resolved = self.resolved + linear + _SQUARE_SHARE * square
        return self._replace(size=self.size + linear + square, resolved=resolved)
