"""Corners, cones and epigraphs as smooth functions of their rows, for the barrier method.

Each constraint is the Moreau envelope of its logarithmic barrier, around the last multipliers. That
is finite everywhere, so that no start has to be feasible: it is the augmented Lagrangian of the
barrier problem, with the slacks eliminated (Liu, Dai and Huang, 2022).
"""

from __future__ import annotations

from copy import copy

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.interior._cones import Cones
from cdframe.interior._corners import Corners
from cdframe.interior._curved import Curved, CurvedRows
from cdframe.interior._smooth_rows import SmoothRows
from cdframe.interior._stacked import Stacked
from cdframe.linalg._kkt import Coupling

_LEAST_CURVATURE = 1e-100  # keeps its inverse finite


def _barrier(room: Floats, mu: float, give: Floats) -> tuple[Floats, Floats]:
    """The z > 0 with mu / z − give · z = room, and the rate at which it falls with the room."""
    root = np.sqrt(room * room + 4 * mu * give)
    z = np.where(room > 0, 2 * mu / (root + room), (root - room) / (2 * give))
    return z, z / root


class Smoothed(CurvedRows):
    def centre(self, y: Floats, mu: float, give: Floats) -> None:
        """`give` is the inverse of each row's penalty."""
        self._y, self._mu, self._give = y, mu, give


class SmoothedCorners(Smoothed):
    def __init__(self, corners: Corners) -> None:
        self._corners, self.size, kinked = corners, corners.size, corners.kinked > 0
        below, above = corners.lower > -np.inf, corners.upper < np.inf
        self._lines = np.flatnonzero(kinked & ~below & ~above)
        self._kinks = kinks = np.flatnonzero(kinked & below & above)
        self._middle = (corners.lower[kinks] + corners.upper[kinks]) / 2
        self._half = corners.upper[kinks] - self._middle
        # The other sides bound a value, or else the slope of a parabola on a half line.
        sides = ~(kinked & below & above)[corners.rows]
        self._rows, self._bounds = corners.rows[sides], corners.bounds[sides]
        self._of_slope = kinked[self._rows]
        self._signs = np.where(self._of_slope, -corners.signs[sides], corners.signs[sides])
        self._base = np.where(kinked, 0.0, corners.offset)
        self._base[self._rows[self._of_slope]] = self._bounds[self._of_slope]

    def _at(self, v: Floats) -> tuple[Floats, Floats]:
        """The multipliers, and their derivatives."""
        c, rows, signs = self._corners, self._rows, self._signs
        last = np.maximum(signs * (self._y - self._base)[rows], 0)
        give = np.where(self._of_slope, c.give[rows], self._give[rows])
        edges = c.offset[rows] + give * self._bounds
        edges = np.where(self._of_slope, edges, self._bounds - signs * give * last)
        z, rates = _barrier(signs * (edges - v[rows]), self._mu, give)
        y: Floats = self._base + np.bincount(rows, signs * z, self.size)
        curvature = np.bincount(rows, rates, self.size).astype(np.float64)
        if len(rows := self._lines):
            equation = c.give[rows] == 0
            curvature[rows] = 1 / np.where(equation, self._give[rows], c.give[rows])
            y[rows] = equation * self._y[rows] + curvature[rows] * (v - c.offset)[rows]
        if len(rows := self._kinks):
            y[rows], curvature[rows] = self._at_kinks(v[rows] - c.offset[rows], c.give[rows])
        return y, curvature

    def _at_kinks(self, r: Floats, give: Floats) -> tuple[Floats, Floats]:
        """A smooth step between the two slopes, which is the barrier's own at a sharp kink."""
        r, width, blur = r - give * self._middle, give * self._half, self._mu / self._half
        squared = blur * blur + 4 * self._mu * give
        left, right = (np.sqrt((r + side) ** 2 + squared) for side in (width, -width))
        total = left + right + 2 * blur
        inside = width * np.maximum((r + width) / left - (r - width) / right, 0)
        rate = (inside + squared / left + squared / right + 2 * blur) / total
        return self._middle + 2 * self._half * r / total, 2 * self._half * rate / total

    def gradient(self, v: Floats) -> Floats:
        return self._at(v)[0]

    def linearise(self, v: Floats, gradient: Floats) -> Floats:
        return 1 / np.maximum(self._at(v)[1], _LEAST_CURVATURE)


class SmoothedCones(Smoothed):
    """The barrier acts on the two eigenvalues of each cone's block, in Jordan's algebra."""

    def __init__(self, cones: Cones) -> None:
        self._cones, self.size = cones, cones.size

    def centre(self, y: Floats, mu: float, give: Floats) -> None:
        heads, cone = self._cones.heads, self._cones.cone
        super().centre(y, mu, np.maximum.reduceat(give, heads)[cone])

    def coupling(self, first: int, auxiliary: int) -> Coupling:
        return self._cones.coupling(first, auxiliary)

    def _spectrum(self, v: Floats) -> tuple[Floats, Floats, Floats]:
        """The direction of each tail, and the small and the large eigenvalue of z."""
        cones = self._cones
        room = v - cones.shift + self._give * self._y
        heads, tails, give = room[cones.heads], cones.tail_norms(room), self._give[cones.heads]
        across = room * cones.tails / np.where(tails > 0, tails, 1.0)[cones.cone]
        small, large = (_barrier(heads + side, self._mu, give)[0] for side in (tails, -tails))
        return across, small, large

    def gradient(self, v: Floats) -> Floats:
        (across, small, large), cone = self._spectrum(v), self._cones.cone
        return (across * (large - small)[cone] - self._cones.identity * (large + small)[cone]) / 2

    def linearise(self, v: Floats, gradient: Floats) -> Floats:
        (across, small, large), cones = self._spectrum(v), self._cones
        bulk = self._mu / (small * large)
        cones.couple(across, np.sqrt(bulk), large / small)
        self.coupled = cones.coupled
        return bulk[cones.cone] + self._give


class SmoothedRows(Smoothed):
    """A smooth atom enters by its envelope, which is defined beyond its domain. Under an epigraph,
    the barrier acts on what t has above the sum of those."""

    def __init__(self, rows: SmoothRows) -> None:
        self._rows, self.size = rows, rows.size

    def centre(self, y: Floats, mu: float, give: Floats) -> None:
        super().centre(y, mu, give)
        rows = self._rows
        typical = np.maximum(-y[rows.heads], np.sqrt(mu / give[rows.heads]))
        weights = rows.of_entries(typical, 1.0)
        self._slopes, self._steps = y[rows.tails] / weights, give[rows.tails] * weights

    def coupling(self, first: int, auxiliary: int) -> Coupling:
        return self._rows.coupling(first, auxiliary)

    def _at(self, v: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The nearest arguments and the slopes; the heads' multipliers and their derivatives."""
        rows, terms, z = self._rows, self._rows.terms, v[self._rows.tails]
        steps = self._steps if terms.edges is None else self._steps[terms.edges[:-1]]
        p = terms.prox(z + self._steps * self._slopes, steps)
        slopes = self._slopes + (z - p) / self._steps
        # The atom's own gradient has more digits, unless p lies on the edge of the domain.
        own = terms.gradient(p)
        noise = np.sqrt(EPS) * (np.abs(own) + np.abs(p) / self._steps)
        slopes = np.where(np.abs(own - slopes) <= noise, own, slopes)
        if not len(rows.heads):
            return p, slopes, z[:0], z[:0]
        levels = terms.values(p) + (z - p) * (slopes + self._slopes) / 2
        give = self._give[rows.heads]
        room = v[rows.heads] - rows.shift - rows.sums(levels) + give * self._y[rows.heads]
        return p, slopes, *_barrier(room, self._mu, give)

    def gradient(self, v: Floats) -> Floats:
        _, slopes, multipliers, _ = self._at(v)
        return self._rows.joined(-multipliers, self._rows.of_entries(multipliers, 1.0) * slopes)

    def linearise(self, v: Floats, gradient: Floats) -> Floats:
        rows, (p, slopes, multipliers, rates) = self._rows, self._at(v)
        curvature = np.maximum(rows.terms.curvature(p, slopes), _LEAST_CURVATURE)
        inverse = np.where(slopes == rows.terms.gradient(p), 1 / curvature, 0.0) + self._steps
        W = inverse / rows.of_entries(multipliers, 1.0)
        diagonal = rows.couple(W, slopes, 1 / rates)
        self.coupled = rows.coupled
        return diagonal


def all_curved(given: Stacked, units: Floats, row_units: Floats) -> Stacked:
    """The same problem in other units, with every row smoothed."""
    stacked, none = copy(given), np.zeros(0)
    stacked.units, stacked.row_units = units, row_units
    stacked.corners = Corners(none > 0, none, none, none, none, none)
    stacked.cones, stacked.smooth = None, []
    stacked.smoothed = [SmoothedCorners(given.corners)] if given.corners.size else []
    stacked.smoothed += [SmoothedCones(given.cones)] if given.cones else []
    stacked.smoothed += [SmoothedRows(rows) for rows in given.smooth]
    stacked.curved, first = [], sum(rows.size for rows in stacked.smoothed)
    for rows in given.curved:
        own, first = row_units[first : first + rows.size], first + rows.size
        stacked.curved.append(Curved(rows.terms, own, rows.envelope))
    return stacked
