"""Rows of any other kind in an interior-point method: smooth, or made so by Moreau's envelope."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.linalg._kkt import Coupling
from cdframe.objective._envelope import Envelope
from cdframe.objective._shape import block_derivative, prox_slopes
from cdframe.runtime._costs import GRADIENT_ENTRY_COST, PRODUCT_OVERHEAD, eigenvector_cost

# A block beyond either limit would fill the factor. It enters by a diagonal, and conjugate
# gradients do the rest. The entries are those of all blocks, were they as wide.
_WIDEST, _MOST_BLOCK_ENTRIES = 300, 1e7
_FLAT_ROW = 1e-14  # of its unit: the curvature of a row that has none
# Differences of this relative size give about nine digits, and less than that share is noise.
_DIFFERENCE, _NOISE = 1e-6, 1e-9
_ENVELOPE_DIFFERENCE = 3e-8  # the same for an envelope, whose corners are close together
_LEAST_BULK = 3e-5  # of the weight, in a wide block, for the low rank that its diagonal lacks


class CurvedRows(ABC):
    """Rows whose multipliers are the `gradient` of a smooth function."""

    size: int
    linear = False  # whether that gradient is
    cost = 0.0  # of a linearisation
    coupled: Floats = np.zeros(0)

    def coupling(self, first: int, auxiliary: int) -> Coupling:
        return Coupling.none()

    @abstractmethod
    def gradient(self, v: Floats) -> Floats: ...

    @abstractmethod
    def linearise(self, v: Floats, gradient: Floats) -> Floats:
        """The diagonal of D, the inverse of the Hessian at v. `coupled` then has the rest."""


class Curved(CurvedRows):
    """With an `envelope`, the terms need only a prox. That is centred on the multipliers,
    as in the augmented Lagrangian, with `penalty` times the `units` as its weight."""

    def __init__(self, terms: Terms, units: Floats, envelope: type[Envelope] | None) -> None:
        self.size, self.envelope, self.units, self.terms = terms.size, envelope, units, terms
        quadratic = terms.per_piece(terms.atoms.having("quadratic")) | (terms.weight == 0)
        self.linear = not envelope and bool(quadratic.all())
        self._function: Terms | Envelope = terms
        self._offset: Floats | float = 0.0
        edges = np.arange(self.size + 1) if terms.edges is None else terms.edges
        self._firsts, widths = edges[:-1], np.diff(edges)
        blocks = np.count_nonzero(widths > 1)
        wide = widths > min(_WIDEST, math.sqrt(_MOST_BLOCK_ENTRIES / (blocks or 1)))
        self._wide, self.exact, narrow = terms.repeat(wide), not wide.any(), (widths > 1) & ~wide
        self._narrow, self._starts = np.flatnonzero(terms.repeat(narrow)), edges[:-1][narrow]
        width = int(widths[narrow].max(initial=0))
        self._inside = np.arange(width) < widths[narrow, None]
        self._pairs = np.triu(self._inside[:, :, None] & self._inside[:, None, :], 1).nonzero()
        self.pass_cost = PRODUCT_OVERHEAD + GRADIENT_ENTRY_COST * self.size
        self.cost = (3 + 2 * width) * self.pass_cost + len(self._starts) * eigenvector_cost(width)

    def coupling(self, first: int, auxiliary: int) -> Coupling:
        block, row, column = self._pairs
        starts = first + self._starts[block]
        return Coupling(starts + row, starts + column, np.zeros(0))

    def centre(self, y: Floats, penalty: float) -> None:
        if self.envelope:
            self._function = envelope = self.envelope(
                self.terms, penalty * self.units[self._firsts]
            )
            self._offset = y / envelope.row_weight

    def gradient(self, v: Floats) -> Floats:
        return self._function.gradient(v + self._offset)

    def linearise(self, v: Floats, gradient: Floats) -> Floats:
        function, terms = self._function, self.terms
        self._v = v = v + self._offset
        if terms.widest > 1 and isinstance(function, Envelope):
            curvature = self._bulk(function, v)
        else:
            curvature = function.curvature(v, gradient)
        self._curvature = np.maximum(curvature, _FLAT_ROW * self.units)
        diagonal, self.coupled = 1 / self._curvature, np.zeros(0)
        if len(self._narrow):
            steps = self._steps(v)
            blocks = block_derivative(terms, function.gradient, v, steps, self._narrow).blocks
            values, vectors = np.linalg.eigh(np.nan_to_num(blocks))
            floor = np.maximum(_NOISE * values[:, -1], _FLAT_ROW * self.units[self._starts])
            inverses = vectors / np.maximum(values, floor[:, None])[:, None, :] @ vectors.mT
            diagonal[self._narrow] = inverses.diagonal(axis1=1, axis2=2)[self._inside]
            self.coupled = inverses[self._pairs]
        return diagonal

    def _steps(self, v: Floats) -> Floats:
        if not self.envelope:  # a smooth atom has a unit of its own
            return np.full(self.size, _DIFFERENCE)
        sizes = np.sqrt(self.terms.sums(v * v + (self.terms.shift + 0 * v) ** 2))
        return self.terms.repeat(
            _ENVELOPE_DIFFERENCE * np.where(sizes > 0, sizes, sizes.max() or 1)
        )

    def _bulk(self, envelope: Envelope, v: Floats) -> Floats:
        """For wide blocks: the whole weight where the prox holds an entry still, and elsewhere its
        typical share. A norm, a ball or a simplex differs from that by a low rank."""
        terms = self.terms
        slopes = prox_slopes(terms, v, envelope.step, envelope.prox(v))
        assert terms.edges is not None
        for piece in np.flatnonzero(self._wide[self._firsts]):
            own = slopes[terms.edges[piece] : terms.edges[piece + 1]]
            if own.any():
                own[own != 0] = np.clip(np.median(own[own != 0]), 0, 1 - _LEAST_BULK)
        curvature: Floats = envelope.row_weight * (1 - slopes.clip(0, 1))
        return curvature

    def excess(self, d: Floats) -> Floats:
        """The Hessian's product with d, less that of the diagonal, in the wide blocks."""
        d, v, gradient = d * self._wide, self._v, self._function.gradient
        step = float(self._steps(v)[self._wide].min()) / (float(np.abs(d).max()) or 1.0)
        return (gradient(v + step * d) - gradient(v - step * d)) / (2 * step) - self._curvature * d
