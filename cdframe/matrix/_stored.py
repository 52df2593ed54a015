"""A dense or sparse matrix in memory, used where it lies."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns, padded_width
from cdframe.engine._scan import is_zero
from cdframe.engine._slab import slab
from cdframe.engine._transpose import transpose
from cdframe.matrix._gram import Rows, gram_of_rows, slab_gram, sparse_gram
from cdframe.matrix._interface import Matrix
from cdframe.matrix._lines import by_column, checked_lines, lines_of, to_array
from cdframe.matrix._passes import ONE_PART, across, along
from cdframe.matrix._range import NO_COLUMNS, refuse_faint
from cdframe.runtime._costs import DENSE_ENOUGH, has_short_rows
from cdframe.runtime._threads import aside

# A selection of at most this many entries is packed, so that it stays in the cache,
# if that takes little memory beside the matrix.
_PACKED_ENTRIES = 1 << 17
# Taking columns from CSR is a pass over all of it; after this many, converting has become cheaper.
_GATHERS_PER_CONVERSION = 8


class StoredMatrix(Matrix):
    """A float64 or float32 matrix in Fortran, C, CSC or CSR order, never copied as a whole.

    Its *lines* are its columns or, when it is stored by rows, its rows.
    """

    faint = NO_COLUMNS  # those that are not zero, but whose squares underflow

    def __init__(self, data: Any, name: str, *, allow_faint: bool = False) -> None:
        """Check the user's matrix, in one pass that also finds the norms of its columns.

        `allow_faint` admits columns whose squares underflow, where no method relies on those.
        """
        data, lines, by_row, squares, self.faint = checked_lines(data, name)
        if not allow_faint:
            refuse_faint(name, self.faint)
        self._set(lines, by_row, data, squares)

    def _set(self, lines: Columns, by_row: bool, data: Any, squares: Floats | None) -> None:
        self._lines, self._by_row, self._data, self._squares = lines, by_row, data, squares
        self._columns: Columns | None = None if by_row else lines
        self._rows: Columns | None = lines if by_row else None
        self._gathers = 0
        self.shape = (lines.count, lines.rows) if by_row else (lines.rows, lines.count)
        self.nnz, self.sparse = lines.nnz, lines.sparse
        self.dtype = lines.values.dtype

    @classmethod
    def trusted(cls, data: Any, squares: Floats | None = None) -> StoredMatrix:
        """Wrap, unchecked, an array, sparse array or `Columns` that cdframe made itself."""
        matrix = cls.__new__(cls)
        if isinstance(data, Columns):
            matrix._set(data, False, None, squares)
        else:
            matrix._set(*lines_of(data), data, squares)
        return matrix

    @property
    def data(self) -> Any:
        return to_array(self._lines) if self._data is None else self._data

    def matvec(self, x: Floats) -> Floats:
        if self.nnz < ONE_PART:
            return self._lines.product(x, self._by_row)
        return np.zeros(self.shape[0]) if is_zero(x) else self._pass(x, self._by_row)

    def rmatvec(self, r: Floats) -> Floats:
        if self.nnz < ONE_PART:
            return self._lines.product(r, not self._by_row)
        return np.zeros(self.shape[1]) if is_zero(r) else self._pass(r, not self._by_row)

    def _pass(
        self, flat: Floats | None, with_each_line: bool, power: int = 1, width: int = 1
    ) -> Floats:
        lines = self._lines
        if with_each_line:
            return along(lines, partial(lines.dots, power), flat, width)
        return across(lines, partial(lines.combine, power), flat, width, not self._by_row)

    def matmat(self, W: Floats) -> Floats:
        return self._products(W, self._by_row)

    def rmatmat(self, R: Floats) -> Floats:
        return self._products(R, not self._by_row)

    def squares_many(self, weights: Floats) -> Floats:
        return self._products(weights, not self._by_row, 2)

    def _products(self, vectors: Floats, with_each_line: bool, power: int = 1) -> Floats:
        lines, count = self._lines, vectors.shape[1]
        if not (lines.count and lines.rows) or is_zero(vectors.ravel()):
            return np.zeros((lines.count if with_each_line else lines.rows, count))
        if (width := padded_width(count)) > count:
            given, vectors = vectors, np.zeros((len(vectors), width))
            vectors[:, :count] = given
        products = self._pass(vectors.ravel(), with_each_line, power, width)
        return np.ascontiguousarray(products.reshape(-1, width)[:, :count])

    def squares(self, weights: Floats | None = None) -> Floats:
        if weights is None and self._squares is not None:
            return self._squares
        result = self._pass(weights, not self._by_row, 2)
        if weights is None:
            self._squares = result
        return result

    def row_squares(self, factors: Floats) -> Floats:
        return self._pass(factors, self._by_row, 2)

    def take(self, chosen: Indices) -> Matrix:
        if len(chosen) == self.shape[1]:
            return self
        squares = None if self._squares is None else self._squares.take(chosen)
        if self._columns is None and not (self.sparse and self._gathers >= _GATHERS_PER_CONVERSION):
            self._gathers += 1
            return self.trusted(by_column(self._data, chosen), squares)
        view = self.columns().view(chosen)
        small = view.nnz <= min(_PACKED_ENTRIES, self.nnz // 16)
        part = self.trusted(view.packed() if small else view, squares)
        part.room = self.room
        return part

    def entries(self, chosen: Indices) -> float:
        if self._by_row or not self.sparse:
            return super().entries(chosen)
        return float((self._lines.stop[chosen] - self._lines.start[chosen]).sum())

    @property
    def _has_short_rows(self) -> bool:
        return self.sparse and self.has_rows and has_short_rows(*self.shape, self.nnz)

    @property
    def has_dense_gram(self) -> bool:
        """Whether its Gram matrix is quickest from dense slabs."""
        rows, count = self.shape
        return self.nnz >= DENSE_ENOUGH * rows * count and not self._has_short_rows

    def gram(self, weights: Floats | None, single: bool = False) -> Floats:
        if self.has_dense_gram:
            return self.centred_gram(weights, None, False, single)
        if self._has_short_rows:
            return gram_of_rows(self.rows(), weights)
        return sparse_gram(self.columns(), weights, self.room)

    def centred_gram(
        self, weights: Floats | None, centre: Floats | None, ones: bool, single: bool
    ) -> Floats:
        """That of [A − 1 centre', 1], from dense slabs."""
        return slab_gram(
            (self.shape[0], self.shape[1] + ones),
            lambda i, j: slab(self._lines, self._by_row, i, j, weights, centre, ones, single),
        )

    @property
    def by_rows(self) -> Rows | None:
        return Rows(self._lines) if self._by_row else None

    @property
    def has_columns(self) -> bool:
        # A copy that an earlier solve left must not count, or it would change this one's route.
        return not self._by_row

    @property
    def has_rows(self) -> bool:
        return self._by_row or self.nnz <= self.room

    def rows(self) -> Columns:
        if self._rows is None:
            self._rows = self._turned()
        return self._rows

    def columns(self) -> Columns:
        if self._columns is None:
            self._columns = self._turned()
        return self._columns

    def transposed(self) -> Matrix:
        return self.trusted(self.rows())

    def _turned(self) -> Columns:
        """The lines the other way round: the one conversion that a matrix may cost."""
        if self.sparse:
            return aside(lambda: transpose(self._lines), 3e-8 * self.nnz)
        return lines_of(by_column(self.data if self._by_row else self.data.T))[0]
