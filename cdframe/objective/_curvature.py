"""The second derivative of a loss in its own argument: as a diagonal, as products or as blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.linalg._triplets import Triplets
from cdframe.objective._envelope import Envelope
from cdframe.objective._shape import block_derivative
from cdframe.runtime._costs import GRADIENT_ENTRY_COST

# About the cube root of the precision, which balances the two errors of a central difference.
_DIFFERENCE_STEP = 1e-5
# An envelope has no unit of its own, and its corners are close together.
_ENVELOPE_UNIT = 1e-2


class Curvature(NamedTuple):
    """An atom declares only the diagonal of its Hessian. The rest, for a loss of blocks, comes from
    differences of its gradient at z; without `terms` there is no rest."""

    diagonal: Floats  # of length one if all rows share it
    terms: Terms | Envelope | None = None
    z: Floats = np.zeros(0)
    ridge: Floats | float = 0.0  # added to the differences

    @classmethod
    def of(cls, terms: Terms | Envelope, z: Floats, diagonal: Floats) -> Curvature:
        return cls(diagonal, terms if terms.widest > 1 else None, z)

    @property
    def entry_cost(self) -> float:
        return 2.0 if self.terms is None else 2 * GRADIENT_ENTRY_COST

    def times(self, v: Floats) -> Floats:
        terms, z = self.terms, self.z
        if terms is None:
            return self.diagonal * v
        unit = 1.0 if isinstance(terms, Terms) else _ENVELOPE_UNIT * float(np.abs(z).mean()) or 1.0
        step = _DIFFERENCE_STEP * unit / (float(np.abs(v).max()) or 1.0)
        change = terms.gradient(z + step * v) - terms.gradient(z - step * v)
        return change / (2 * step) + self.ridge * v

    def blocks(self) -> Triplets:
        terms, size = self.terms, len(self.z)
        if terms is None:
            return Triplets.diagonal(self.diagonal + np.zeros(size))
        assert isinstance(terms, Terms)
        steps = np.full(size, _DIFFERENCE_STEP)
        return Triplets(
            *block_derivative(terms, terms.gradient, self.z, steps, np.arange(size)).triplets()
        )
