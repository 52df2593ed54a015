"""The Moreau envelope, which turns non-smooth terms into a smooth loss."""

from __future__ import annotations

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.objective._shape import prox_slopes


class Envelope:
    """v -> the minimum over p of terms(p) + weight |v - p|^2 / 2, with one weight per piece.

    It offers what proximal Newton uses of `Terms`.
    """

    def __init__(self, terms: Terms, weight: Floats) -> None:
        self.terms, self.weight, self.step = terms, weight, 1 / weight
        self.edges, self.shift, self.count = terms.edges, terms.shift, terms.count
        self.widest, self.sums, self.repeat = terms.widest, terms.sums, terms.repeat
        self.row_weight = terms.repeat(weight)
        self._last: tuple[Floats, Floats] | None = None

    def prox(self, v: Floats) -> Floats:
        last = self._last  # read once: an abandoned Newton step may still be at work
        if last is None or last[0] is not v:
            last = self._last = v, self.terms.prox(v, self.step)
        return last[1]

    def value(self, v: Floats) -> float:
        p = self.prox(v)
        return self.terms.value(p) + float((self.row_weight * (v - p)) @ (v - p)) / 2

    def gradient(self, v: Floats) -> Floats:
        return self.row_weight * (v - self.prox(v))

    def curvature(self, v: Floats, gradient: Floats) -> Floats:
        slopes = prox_slopes(self.terms, v, self.step, self.prox(v))
        return self.row_weight * (1 - np.clip(slopes, 0, 1))


class SmoothEnvelope(Envelope):
    """Of smooth elementwise terms, whose own derivatives keep the digits that a large weight would
    cancel."""

    def gradient(self, v: Floats) -> Floats:
        return self.terms.gradient(self.prox(v))

    def curvature(self, v: Floats, gradient: Floats) -> Floats:
        return 1 / (1 / self.terms.curvature(self.prox(v), gradient) + self.step)
