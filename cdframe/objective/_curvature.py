"""The second derivative of a loss in its own argument: as a diagonal, as products or as blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.engine._rank_one import has_rank_one_form, rank_one_times
from cdframe.linalg._triplets import Triplets
from cdframe.objective._envelope import Envelope
from cdframe.objective._loss import LossValue
from cdframe.objective._shape import block_derivative

# About the cube root of the precision, which balances the two errors of a central difference.
_DIFFERENCE_STEP = 1e-5
# An envelope has no unit of its own, and its corners are close together.
_ENVELOPE_UNIT = 1e-2


class Curvature(NamedTuple):
    """An atom declares only the diagonal of its Hessian. The rest, for a loss of blocks, follows
    from the `gradient` if it has a log-sum-exp's form, and else comes from differences at z."""

    diagonal: Floats  # of length one if all rows share it
    terms: Terms | Envelope | None = None  # None if there is no rest
    z: Floats = np.zeros(0)
    gradient: Floats | None = None
    ridge: Floats = np.zeros(1)  # of `diagonal`, what the terms do not have themselves

    @classmethod
    def of(cls, terms: Terms | Envelope, at_z: LossValue, floor: Floats | None = None) -> Curvature:
        """No row has less curvature than the `floor`."""
        own = at_z.curvature
        diagonal = own if floor is None else np.maximum(own, floor)
        if terms.widest == 1:
            return cls(diagonal, None, at_z.z)
        closed = isinstance(terms, Terms) and has_rank_one_form(terms, at_z.gradient, own)
        return cls(diagonal, terms, at_z.z, at_z.gradient if closed else None, diagonal - own)

    @property
    def differenced(self) -> bool:
        return self.terms is not None and self.gradient is None

    def times(self, v: Floats) -> Floats:
        terms, z = self.terms, self.z
        if terms is None:
            return self.diagonal * v
        if isinstance(terms, Terms) and self.gradient is not None:
            return rank_one_times(terms, self.gradient, self.ridge, v)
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
