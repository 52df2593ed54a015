"""Memory-mapped matrices, which are never copied as a whole if that would strain memory."""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix, room_beside
from cdframe.matrix._lines import by_column, column_counts
from cdframe.matrix._stored import StoredMatrix
from cdframe.runtime._forks import cached_property
from cdframe.runtime._memory import strains_memory
from cdframe.runtime._threads import total

_SLABS_IN_ROOM = 8


def in_place(matrix: StoredMatrix) -> Matrix:
    """The matrix, with a limit on what may be copied if it lies in a large mapped file.

    Being mapped is no reason by itself: joblib maps any array of a megabyte for its workers.
    """
    owner = matrix.data.data if matrix.sparse else matrix.data
    while isinstance(owner, (np.ndarray, memoryview)):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    if not isinstance(owner, mmap.mmap) or matrix.nnz <= room_beside(matrix.nnz):
        return matrix
    if not strains_memory(matrix.nnz * (16 if matrix.sparse else 8)):  # float64, and an index
        return matrix
    return _confined(matrix.data, matrix.squares())


def _confined(data: Any, squares: Floats | None) -> Matrix:
    matrix = _MappedColumns.trusted(data, squares)
    if not matrix.has_columns:
        matrix = _MappedRows.trusted(data, squares)
    matrix.room = room_beside(matrix.nnz)
    return matrix


class _MappedColumns(StoredMatrix):
    def transposed(self) -> Matrix:
        return _confined(self.data.T, None) if self.room < np.inf else super().transposed()


class _MappedRows(ImplicitMatrix, StoredMatrix):
    """It makes its passes as any matrix that is stored by rows, but its columns are not at hand."""

    has_dense_gram = False  # only `_gram_of` keeps its slabs within the room

    @property
    def data(self) -> Any:
        return self._data

    def rows(self) -> Columns:
        return self._lines

    @cached_property
    def _counts(self) -> Indices:
        return column_counts(self._data)

    def entries(self, chosen: Indices) -> float:
        return float(self._counts[chosen].sum())

    def _write_out(self, chosen: Indices) -> Any:
        return by_column(self.data, chosen)

    def _gram_of(self, chosen: Indices, weights: Floats | None, single: bool) -> Floats:
        rows = self.shape[0]
        height = 1 + int(rows * self.room / _SLABS_IN_ROOM / self.nnz)

        def of_slab(first: int) -> Floats:
            part = slice(first, first + height)
            slab = StoredMatrix.trusted(by_column(self.data[part], chosen))
            return slab.gram(None if weights is None else weights[part], single)

        most = min(_SLABS_IN_ROOM / 2, self.room / (2 * len(chosen) ** 2))
        return total(of_slab, range(0, rows, height), most)
