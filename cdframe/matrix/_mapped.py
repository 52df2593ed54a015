"""Memory-mapped matrices, which are never copied as a whole if that would strain memory."""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.matrix._gram import Rows
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix, room_beside
from cdframe.matrix._lines import by_column, column_counts
from cdframe.matrix._stored import StoredMatrix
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
    matrix.room = room_beside(matrix.nnz)
    return matrix if matrix.has_columns else _MappedRows(matrix)


class _MappedColumns(StoredMatrix):
    def transposed(self) -> Matrix:
        return _confined(self.data.T, None) if self.room < np.inf else super().transposed()


class _MappedRows(ImplicitMatrix):
    """Stored by rows, so that any column has to be copied out."""

    def __init__(self, matrix: StoredMatrix) -> None:
        self._matrix, self._counts = matrix, column_counts(matrix.data)
        self._inherit(matrix)
        self.shape, self.nnz = matrix.shape, matrix.nnz

    def matvec(self, x: Floats) -> Floats:
        return self._matrix.matvec(x)

    def rmatvec(self, r: Floats) -> Floats:
        return self._matrix.rmatvec(r)

    def squares(self, weights: Floats | None = None) -> Floats:
        return self._matrix.squares(weights)

    def row_squares(self, factors: Floats) -> Floats:
        return self._matrix.row_squares(factors)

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

    @property
    def by_rows(self) -> Rows | None:
        return self._matrix.by_rows

    @property
    def has_rows(self) -> bool:
        return True

    def rows(self) -> Columns:
        return self._matrix.rows()

    @property
    def data(self) -> Any:
        return self._matrix.data
