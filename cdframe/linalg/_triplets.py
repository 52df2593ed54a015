"""Sparse matrices as lists of entries."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.linalg._grouping import grouped
from cdframe.matrix import StoredMatrix


class Triplets(NamedTuple):
    """A sparse matrix; entries at one place add up."""

    values: Floats
    rows: Indices
    columns: Indices

    @classmethod
    def diagonal(cls, values: Floats) -> Triplets:
        index = np.arange(len(values))
        return cls(values, index, index)

    @classmethod
    def of(cls, data: Any) -> Triplets:
        """Of an array, or of a CSC or CSR matrix."""
        if isinstance(data, np.ndarray):
            rows, columns = data.nonzero()
            return cls(data[rows, columns].astype(np.float64), rows.copy(), columns.copy())
        count = data.indptr[-1]
        lines = np.arange(len(data.indptr) - 1).repeat(np.diff(data.indptr))
        places = data.indices[:count].astype(np.int64)
        index = (lines, places) if data.format == "csr" else (places, lines)
        return cls(data.data[:count].astype(np.float64), *index)

    @classmethod
    def stacked(cls, parts: Sequence[tuple[int, Triplets]]) -> Triplets:
        """Matrices of these heights, one below the other."""
        firsts = accumulate((height for height, _ in parts), initial=0)
        moved = [
            (t.values, t.rows + k, t.columns) for (_, t), k in zip(parts, firsts, strict=False)
        ]
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def product(self, other: Triplets, shape: tuple[int, int]) -> Triplets:
        """With another matrix of this shape. Each place occurs once, if it does so in that."""
        edges, order = grouped(other.rows, shape[0])
        starts = edges[self.columns]
        counts = edges[self.columns + 1] - starts
        places = order[np.arange(counts.sum()) + (starts + counts - counts.cumsum()).repeat(counts)]
        values = self.values.repeat(counts) * other.values[places]
        rows, columns = self.rows.repeat(counts), other.columns[places]
        if np.bincount(self.rows).max(initial=0) <= 1:
            return Triplets(values, rows, columns)
        keys, places = np.unique(rows * shape[1] + columns, return_inverse=True)
        sums = np.bincount(places, values).astype(np.float64)
        return Triplets(sums, keys // shape[1], keys % shape[1])

    def stored(self, shape: tuple[int, int]) -> StoredMatrix:
        edges, order = grouped(self.columns, shape[1])
        lines = Columns(self.values[order], self.rows[order], edges[:-1], edges[1:], shape[0])
        return StoredMatrix.trusted(lines)

    def plus(self, other: Triplets) -> Triplets:
        return Triplets.stacked([(0, self), (0, other)])
