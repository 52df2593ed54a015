"""One matrix applied to several vectors at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix
from cdframe.runtime._costs import several_outputs_cost


class KroneckerMatrix(ImplicitMatrix):
    """A ⊗ I: the map from W to A W, where both have `count` columns and are stored by rows."""

    def __init__(self, A: Matrix, count: int) -> None:
        self.factor, self.outputs = A, count
        self.shape = (A.shape[0] * count, A.shape[1] * count)
        self._inherit(A)
        self.nnz, self.sparse = A.nnz * count, True

    @property
    def pass_cost(self) -> float:
        return self.factor.nnz * several_outputs_cost(self.outputs, self.factor.sparse)

    @property
    def has_rows(self) -> bool:
        return False  # a sweep over them would read A once for each output

    def matvec(self, x: Floats) -> Floats:
        return self.factor.matmat(x.reshape(-1, self.outputs)).ravel()

    def rmatvec(self, r: Floats) -> Floats:
        return self.factor.rmatmat(r.reshape(-1, self.outputs)).ravel()

    def squares(self, weights: Floats | None = None) -> Floats:
        if weights is None:
            return self.factor.squares().repeat(self.outputs)
        return self.factor.squares_many(weights.reshape(-1, self.outputs)).ravel()

    def row_squares(self, factors: Floats) -> Floats:
        columns = np.ascontiguousarray(factors.reshape(-1, self.outputs).T)
        return np.column_stack([self.factor.row_squares(column) for column in columns]).ravel()

    def entries(self, chosen: Indices) -> float:
        return self.factor.entries(chosen // self.outputs)

    def _gram_of(self, chosen: Indices, weights: Floats | None) -> Floats:
        gram = np.zeros((len(chosen), len(chosen)))
        for k in np.unique(chosen % self.outputs):  # two columns of W share no row
            places = np.flatnonzero(chosen % self.outputs == k)
            own = None if weights is None else weights[k :: self.outputs].copy()
            gram[np.ix_(places, places)] = self.factor.take(chosen[places] // self.outputs).gram(
                own
            )
        return gram

    def _write_out(self, chosen: Indices) -> Any:
        sources, places = np.unique(chosen // self.outputs, return_inverse=True)
        part = self.factor.take(sources).columns().view(places).packed()
        index: Any = np.int32 if max(part.nnz, self.shape[0]) < 2**31 else np.int64
        own = np.tile(np.arange(part.rows), len(chosen)) if part.indices is None else part.indices
        rows = own.astype(index) * self.outputs
        rows += (chosen % self.outputs).astype(index).repeat(part.stop - part.start)
        start, stop = part.start.astype(index), part.stop.astype(index)
        return Columns(part.values, rows, start, stop, self.shape[0])
