"""The envelope of piecewise-linear terms, with its corners rounded by a logarithmic barrier.

Newton's method on the exact envelope finds the active constraints a few at a time. On the rounded
one it sees them coming, and needs about as few steps as an interior-point method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.objective._envelope import Envelope
from cdframe.objective._shape import origin

_FAR = 1e60


class Corners(NamedTuple):
    """Elementwise indicators of [lower, upper] or, with a `kink`, lines of those two slopes."""

    lower: Floats
    upper: Floats
    kink: Floats | None

    @classmethod
    def of(cls, terms: Terms) -> Corners | None:
        if terms.widest > 1:
            return None
        far = np.full(terms.size, _FAR)
        if "indicator" in terms.atoms.traits:
            return cls(terms.project(-far), terms.project(far), None)
        if "homogeneous" in terms.atoms.traits:
            kink = origin(terms)
            return cls(terms.fenchel_young(kink, -far)[0], terms.fenchel_young(kink, far)[0], kink)
        return None


class BarrierEnvelope(Envelope):
    """`mu` is the barrier's weight: what each corner adds to the duality gap."""

    def __init__(self, terms: Terms, weight: Floats, corners: Corners, mu: float) -> None:
        super().__init__(terms, weight)
        self._corners, self._bounds = corners, np.array([corners.lower, corners.upper])
        self._width = 4 * (mu / weight if corners.kink is None else mu * weight)

    def _rounding(self, v: Floats) -> tuple[Floats, Floats, Floats]:
        """The argument t of the clip, and at each bound what the prox of a logarithm adds to
        the hinge there, with the square root in that prox."""
        kink = self._corners.kink
        t = v if kink is None else self.weight * (v - kink)
        distance = np.abs(t - self._bounds)
        root = np.sqrt(distance * distance + self._width)
        return t, self._width / (2 * (root + distance)), root

    def gradient(self, v: Floats) -> Floats:
        lower, upper, kink = self._corners
        t, (below, above), _ = self._rounding(v)
        clipped = np.minimum(np.maximum(t, lower), upper)
        slope: Floats = (
            self.weight * (t - clipped + above - below) if kink is None else clipped - above + below
        )
        return slope

    def curvature(self, v: Floats, gradient: Floats) -> Floats:
        lower, upper, kink = self._corners
        t, excess, root = self._rounding(v)
        beyond = np.array([t <= lower, t >= upper])
        outside = np.where(beyond, 1 - excess / root, excess / root).sum(axis=0)
        curvature: Floats = self.weight * (outside if kink is None else np.maximum(1 - outside, 0))
        return curvature
