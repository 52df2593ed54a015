"""Sparse matrices as lists of entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices


class Triplets(NamedTuple):
    """A sparse matrix; entries at one place add up."""

    values: Floats
    rows: Indices
    columns: Indices

    @classmethod
    def diagonal(cls, values: Floats) -> Triplets:
        index = np.arange(len(values))
        return cls(values, index, index)

    def times(self, v: Floats) -> Floats:
        return np.bincount(self.rows, self.values * v[self.columns], len(v)).astype(np.float64)

    def plus(self, other: Triplets, offset: int = 0) -> Triplets:
        """With the other matrix added, `offset` places down the diagonal."""
        return Triplets(
            np.append(self.values, other.values),
            np.append(self.rows, other.rows + offset),
            np.append(self.columns, other.columns + offset),
        )
