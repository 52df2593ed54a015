"""Convex functions made of lines and parabolas, as the graphs of their subdifferentials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdframe.atoms._layout import bare
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.hints._piecewise import piecewise_table


class Graph(NamedTuple):
    """A rising polyline in each row, or one that all share. The first three have a column for each
    knot. `ends` has the curvatures before the first knot and after the last."""

    place: Floats
    slope: Floats
    value: Floats
    ends: Floats

    @classmethod
    def interleaved(cls, graphs: Sequence[tuple[Graph, Indices]], count: int) -> Graph:
        """Each graph gives the rows at its indices. Those with fewer knots repeat their last."""
        knots = max(graph.place.shape[1] for graph, _ in graphs)
        whole = cls(*(np.empty((count, width)) for width in (knots, knots, knots, 2)))
        for graph, rows in graphs:
            for target, source in zip(whole, graph, strict=True):
                target[rows] = source[:, np.arange(target.shape[1]).clip(max=source.shape[1] - 1)]
        return whole

    def rows(self, chosen: Indices) -> Graph:
        return self if len(self.ends) == 1 else Graph(*(part[chosen] for part in self))

    def conjugate(self) -> Graph:
        return Graph(self.slope, self.place, self.place * self.slope - self.value, 1 / self.ends)

    def scaled(self, weight: Floats, scale: Floats) -> Graph:
        """Of weight · f(scale · x), for a positive scale. A weight of 0 keeps the domain."""
        weight, scale = weight[:, None], scale[:, None]
        ends = np.where(self.ends == np.inf, np.inf, weight * scale * scale * self.ends)
        return _broadcast(
            self.place / scale, weight * scale * self.slope, weight * self.value, ends
        )

    def shifted(self, shift: Floats) -> Graph:
        """Of f(x − shift)."""
        return _broadcast(self.place + shift[:, None], *self[1:])

    def plus_square(self, curvature: Floats) -> Graph:
        """Of f(x) + curvature · x² / 2."""
        rise = curvature[:, None] * self.place
        value = self.value + rise * self.place / 2
        return _broadcast(self.place, self.slope + rise, value, self.ends + curvature[:, None])

    @property
    def smooth(self) -> Mask:
        """Mark the rows with neither a kink nor an end to their domain."""
        kinks = (np.diff(self.place) == 0) & (np.diff(self.slope) > 0)
        marks: Mask = ~(kinks.any(axis=1) | (self.ends == np.inf).any(axis=1))
        return marks

    @property
    def affine(self) -> Mask:
        marks: Mask = ~self.ends.any(axis=1) & (self.slope[:, 0] == self.slope[:, -1])
        return marks

    def as_atom(self) -> tuple[Table, Floats]:
        """The table with the traits that all rows have, and its parameters as `bare` takes them."""
        count, knots = self.place.shape
        params = np.empty((count, 3 + 3 * knots))
        params[:, 0], params[:, 1:3] = knots, self.ends
        params[:, 3::3], params[:, 4::3], params[:, 5::3] = self[:3]
        params = params[:1] if (params == params[0]).all() else params
        endless = self.ends == np.inf
        straight = not self.value.any() and (endless | (self.ends == 0)).all()
        traits = {
            "finite": not endless.any(),
            "quadratic": knots == 1 and not endless.any() and not np.diff(self.ends).any(),
            "indicator": straight and not self.slope.any(),
            "homogeneous": straight and not self.place.any(),
        }
        smooth = traits["finite"] and bool(self.smooth.all())
        return piecewise_table(frozenset(filter(traits.get, traits)), smooth), params

    def as_terms(self, size: int) -> Terms:
        return bare(*self.as_atom(), size)


def _broadcast(*parts: Floats) -> Graph:
    count = max(map(len, parts))
    return Graph(*(np.broadcast_to(part, (count, part.shape[1])) for part in parts))
