"""One matrix applied to several vectors at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix


class KroneckerMatrix(ImplicitMatrix):
    """A ⊗ I: the map from W to A W, where both have `count` columns and are stored by rows."""

    def __init__(self, A: Matrix, count: int) -> None:
        self._A, self._count = A, count
        self.shape = (A.shape[0] * count, A.shape[1] * count)
        self._inherit(A)
        self.nnz, self.sparse = A.nnz * count, True

    def _each(self, product: Callable[[Floats], Floats], vector: Floats) -> Floats:
        columns = np.ascontiguousarray(vector.reshape(-1, self._count).T)
        return np.column_stack([product(column) for column in columns]).ravel()

    def matvec(self, x: Floats) -> Floats:
        return self._each(self._A.matvec, x)

    def rmatvec(self, r: Floats) -> Floats:
        return self._each(self._A.rmatvec, r)

    def squares(self, weights: Floats | None = None) -> Floats:
        if weights is None:
            return self._A.squares().repeat(self._count)
        return self._each(self._A.squares, weights)

    def row_squares(self, factors: Floats) -> Floats:
        return self._each(self._A.row_squares, factors)

    def entries(self, chosen: Indices) -> float:
        return self._A.entries(chosen // self._count)

    def _gram_of(self, chosen: Indices, weights: Floats | None) -> Floats:
        gram = np.zeros((len(chosen), len(chosen)))
        for k in np.unique(chosen % self._count):  # two columns of W share no row
            places = np.flatnonzero(chosen % self._count == k)
            own = None if weights is None else weights[k :: self._count].copy()
            gram[np.ix_(places, places)] = self._A.take(chosen[places] // self._count).gram(own)
        return gram

    def _write_out(self, chosen: Indices) -> Any:
        sources, places = np.unique(chosen // self._count, return_inverse=True)
        part = sp.csc_array(self._A.take(sources).data)[:, places]
        index: Any = np.int32 if max(part.nnz, self.shape[0]) < 2**31 else np.int64
        rows = part.indices.astype(index) * self._count
        rows += (chosen % self._count).astype(index).repeat(np.diff(part.indptr))
        arrays: Any = part.data, rows, part.indptr.astype(index)
        return sp.csc_array(arrays, shape=(self.shape[0], len(chosen)))
