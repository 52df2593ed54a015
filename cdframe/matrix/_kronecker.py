"""One matrix applied to several vectors at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.engine._slab import slab
from cdframe.matrix._gram import Rows, slab_gram
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix
from cdframe.runtime._costs import PRODUCT_OVERHEAD, SPARSE_ENTRY_COST, several_outputs_cost


class KroneckerMatrix(ImplicitMatrix):
    """A ⊗ I: the map from W to A W, where both have `count` columns and are stored by rows.

    With `kept`, it has only those of its columns, and the rest of W is zero.
    """

    def __init__(self, A: Matrix, count: int, kept: Indices | None = None) -> None:
        self.factor, self.outputs, self.kept = A, count, kept
        self.shape = (A.shape[0] * count, A.shape[1] * count if kept is None else len(kept))
        self._inherit(A)
        self.nnz = A.nnz * count if kept is None else int(A.entries(kept // count))
        self.sparse = True

    @property
    def pass_cost(self) -> float:
        return self.factor.nnz * several_outputs_cost(self.outputs, self.factor.sparse)

    @property
    def has_rows(self) -> bool:
        return False  # a sweep over them would read A once for each output

    @property
    def by_rows(self) -> Rows | None:
        rows = self.factor.by_rows if self.kept is None else None
        return rows and rows._replace(outputs=self.outputs)

    def _table(self, x: Floats) -> Floats:
        if self.kept is not None:
            x, given = np.zeros(self.factor.shape[1] * self.outputs), x
            x[self.kept] = given
        return x.reshape(-1, self.outputs)

    def _own(self, table: Floats) -> Floats:
        return table.ravel() if self.kept is None else table.take(self.kept)

    def _places(self, chosen: Indices) -> tuple[Indices, Indices]:
        """The row and the column of W for each of these columns."""
        return np.divmod(chosen if self.kept is None else self.kept[chosen], self.outputs)

    def matvec(self, x: Floats) -> Floats:
        return self.factor.matmat(self._table(x)).ravel()

    def rmatvec(self, r: Floats) -> Floats:
        return self._own(self.factor.rmatmat(r.reshape(-1, self.outputs)))

    def squares(self, weights: Floats | None = None) -> Floats:
        if weights is None:
            return self._own(self.factor.squares().repeat(self.outputs))
        return self._own(self.factor.squares_many(weights.reshape(-1, self.outputs)))

    def row_squares(self, factors: Floats) -> Floats:
        columns = np.ascontiguousarray(self._table(factors).T)
        return np.column_stack([self.factor.row_squares(column) for column in columns]).ravel()

    def entries(self, chosen: Indices) -> float:
        return self.factor.entries(self._places(chosen)[0])

    def take(self, chosen: Indices) -> Matrix:
        """A dense factor keeps its products, which read each column once for all outputs."""
        if self._are_whole_rows(chosen) and len(chosen) < self.shape[1] and self.room == np.inf:
            sources = chosen[:: self.outputs] // self.outputs
            return KroneckerMatrix(self.factor.take(sources), self.outputs)
        brief = SPARSE_ENTRY_COST * self.factor.shape[0] * len(chosen) < PRODUCT_OVERHEAD
        if brief or len(chosen) == self.shape[1] or self.factor.sparse or self.room < np.inf:
            return super().take(chosen)
        rows, outputs = self._places(chosen)
        sources, places = np.unique(rows, return_inverse=True)
        kept = places * self.outputs + outputs
        return KroneckerMatrix(self.factor.take(sources), self.outputs, kept)

    def _are_whole_rows(self, chosen: Indices) -> bool:
        count = self.outputs
        if self.kept is not None or len(chosen) % count or len(chosen) < 2 * count:
            return False
        firsts, lasts = chosen[::count], chosen[count - 1 :: count]
        return not ((firsts % count).any() or (lasts - firsts != count - 1).any())

    def _gram_of(self, chosen: Indices, weights: Floats | None, single: bool) -> Floats:
        gram, (sources, outputs) = np.zeros((len(chosen), len(chosen))), self._places(chosen)
        for k in np.unique(outputs):  # two columns of W share no row
            places = np.flatnonzero(outputs == k)
            own = None if weights is None else weights[k :: self.outputs].copy()
            gram[np.ix_(places, places)] = self.factor.take(sources[places]).gram(own, single)
        return gram

    def coupled_gram(self, diagonal: Floats, coupling: Floats, single: bool) -> Floats:
        """With weights that have −c c' off their diagonal, for each row c of `coupling`."""
        everything = np.arange(self.shape[1])
        sources, outputs = self._places(everything)
        columns, by_output = self.factor.columns().view(sources), coupling.T

        def rows_between(first: int, last: int) -> Any:
            rows = slab(columns, False, first, last, single=single)
            rows *= by_output[:, first:last].astype(rows.dtype, order="C")[outputs].T
            return rows

        between = slab_gram((columns.rows, columns.count), rows_between)
        within = self._gram_of(everything, diagonal, single)
        return np.where(outputs == outputs[:, None], within, -between)

    def _write_out(self, chosen: Indices) -> Columns:
        """The outputs share the factor's columns, so each of those is copied once at most."""
        sources, outputs = self._places(chosen)
        factor = self.factor
        if not factor.has_columns:
            distinct, sources = np.unique(sources, return_inverse=True)
            factor = factor.take(distinct)
        return factor.columns().view(sources).strided(outputs, self.outputs)
