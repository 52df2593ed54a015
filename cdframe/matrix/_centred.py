"""The matrix of a linear model, without a copy of its data."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.engine._slab import slab
from cdframe.engine._transpose import transpose
from cdframe.matrix._gram import Rows
from cdframe.matrix._implicit import ImplicitMatrix
from cdframe.matrix._interface import Matrix
from cdframe.matrix._lines import lines_of
from cdframe.matrix._stored import StoredMatrix
from cdframe.runtime._forks import cached_property

# More columns than this, such as those that screening keeps, are not written out until needed.
_MANY = 1000


class CentredMatrix(ImplicitMatrix):
    """diag(signs) [X − 1 centre', 1], where the signs and the column of ones are optional.

    Products lose the digits by which a column's centre exceeds its spread; `stored()` does not.
    A sparse column that is written out stays sparse only if its centre is zero.
    """

    def __init__(
        self,
        X: Matrix,
        centre: Floats,
        signs: Floats | None,
        ones: bool,
        squares: Floats | None = None,
    ) -> None:
        self._X, self._centre, self._signs, self._ones = X, centre, signs, ones
        self._centred = bool(centre.any())
        self._squares = squares
        rows, self._width = X.shape
        self.shape = (rows, self._width + ones)
        self._inherit(X)
        self.nnz = X.nnz + rows * ones

    @property
    def factors(self) -> tuple[Matrix, Floats, Floats | None, bool]:
        """X, the centre, the signs, and whether there are ones."""
        return self._X, self._centre, self._signs, self._ones

    def matvec(self, x: Floats) -> Floats:
        head = x[: self._width]
        z = self._X.matvec(head)
        z += (x[-1] if self._ones else 0.0) - (self._centre @ head if self._centred else 0.0)
        return z if self._signs is None else z * self._signs

    def rmatvec(self, r: Floats) -> Floats:
        r = r if self._signs is None else r * self._signs
        products, total = self._X.rmatvec(r), r.sum()
        if self._centred:
            products -= total * self._centre
        return np.concatenate((products, [total])) if self._ones else products

    def matmat(self, W: Floats) -> Floats:
        head = W[: self._width]
        Z = self._X.matmat(head)
        Z += (W[-1] if self._ones else 0.0) - self._centre @ head
        return Z if self._signs is None else Z * self._signs[:, None]

    def rmatmat(self, R: Floats) -> Floats:
        R = R if self._signs is None else R * self._signs[:, None]
        # Pairwise sums: in a running sum of equal terms, the rounding errors do not cancel.
        products, totals = self._X.rmatmat(R), np.array([column.sum() for column in R.T])
        if self._centred:
            products -= self._centre[:, None] * totals
        return np.vstack([products, totals]) if self._ones else products

    def squares(self, weights: Floats | None = None) -> Floats:
        if weights is None and self._squares is not None:
            return self._squares
        each = np.ones(self.shape[0]) if weights is None else weights
        result = self._moved(self._X.squares(weights), self._X.rmatvec, each, each.sum())
        if weights is None:
            self._squares = result
        return result

    def squares_many(self, weights: Floats) -> Floats:
        totals = np.ones(len(weights)) @ weights
        return self._moved(self._X.squares_many(weights), self._X.rmatmat, weights, totals)

    def _moved(self, squares: Floats, product: Any, weights: Floats, totals: Any) -> Floats:
        """The squares of this matrix's columns, from those of X's and its transposed product."""
        if self._centred:
            centre = self._centre if weights.ndim == 1 else self._centre[:, None]
            squares = np.maximum(squares + centre * (centre * totals - 2 * product(weights)), 0)
        return np.concatenate((squares, [totals])) if self._ones else squares

    def row_squares(self, factors: Floats) -> Floats:
        head = factors[: self._width]
        result = self._X.row_squares(head)
        if self._centred:
            pull = head * self._centre
            result = np.maximum(result - 2 * self._X.matvec(pull) + pull @ self._centre, 0)
        return result + factors[-1] if self._ones else result

    def entries(self, chosen: Indices) -> float:
        own, ones = self._split(chosen)
        filled = np.count_nonzero(self._centre[own]) if self.sparse else 0
        return self._X.entries(own) + self.shape[0] * (int(filled) + ones)

    def _gram_of(self, chosen: Indices, weights: Floats | None, single: bool) -> Floats:
        own, ones = self._split(chosen)
        X, centre, rows = self._X.take(own), self._centre[own], self.shape[0]
        if isinstance(X, StoredMatrix) and X.has_dense_gram:
            return X.centred_gram(weights, centre, ones, single)  # the signs cancel
        each = np.ones(rows) if weights is None else weights
        sums, total, gram = X.rmatvec(each), each.sum(), X.gram(weights)
        rest = sums - total * centre
        for j in np.flatnonzero(centre):
            gram[j] -= centre[j] * rest
        for j in np.flatnonzero(centre):
            gram[:, j] -= centre[j] * sums
        return np.block([[gram, rest[:, None]], [rest, total]]) if ones else gram

    @property
    def by_rows(self) -> Rows | None:
        rows, centre = self._X.by_rows, self._centre if self._centred else None
        return rows and Rows(rows.lines, centre, self._ones)

    def take(self, chosen: Indices) -> Matrix:
        if not _MANY < len(chosen) < self.shape[1] or self.room < np.inf:
            return super().take(chosen)
        own, ones = self._split(chosen)
        squares = None if self._squares is None else self._squares[chosen]
        return CentredMatrix(self._X.take(own), self._centre[own], self._signs, ones, squares)

    def rows(self) -> Columns:
        return super().rows() if self._X.has_columns or self._stored is not None else self._rows

    @cached_property
    def _rows(self) -> Columns:
        """From an X that is stored by rows, without turning it twice."""
        self._require_room(self.nnz)
        if not self.sparse:
            return lines_of(_dense(self._X.data, self._centre, self._signs, self._ones, "C"))[0]
        # The centre and the ones are a few dense columns to add.
        X, centre = self._X.data, np.append(-self._centre, np.ones(int(self._ones)))
        used, rows = np.flatnonzero(centre).astype(X.indices.dtype), self.shape[0]
        values = X.data[: X.nnz]
        if self._signs is not None:
            values = values * self._signs.repeat(np.diff(X.indptr))
        data = sp.csr_array((values, X.indices[: X.nnz], X.indptr), self.shape)
        if len(used):
            edges = len(used) * np.arange(rows + 1)
            edges = edges.astype(used.dtype if edges[-1] < 2**31 else np.int64)
            filling = np.outer(np.ones(rows) if self._signs is None else self._signs, centre[used])
            data = data + sp.csr_array((filling.ravel(), np.tile(used, rows), edges), self.shape)
        return StoredMatrix.trusted(data).rows()

    def _split(self, chosen: Indices) -> tuple[Indices, bool]:
        """The chosen columns of X, and whether the ones are chosen too."""
        own = chosen[chosen < self._width]
        return own, len(own) < len(chosen)

    def _write_out(self, chosen: Indices) -> Any:
        own, ones = self._split(chosen)
        if not len(own):
            return _dense(np.zeros((self.shape[0], 0)), np.zeros(0), self._signs, ones)
        X, rest = self._X.take(own), (self._centre[own], self._signs, ones)
        if isinstance(data := X.data, np.ndarray):
            return _dense(data, *rest)
        lines, by_row = lines_of(data)
        return _sparse(transpose(lines) if by_row else lines, *rest)


def _dense(data: Any, centre: Floats, signs: Floats | None, ones: bool, order: Any = "F") -> Floats:
    rows, width = data.shape
    out = np.empty((rows, width + ones), order=order)
    np.subtract(data.T, centre[:, None], out=out.T[:width])
    out[:, width:] = 1
    if signs is not None:
        out *= signs[:, None]
    return out


def _sparse(columns: Columns, centre: Floats, signs: Floats | None, ones: bool) -> Columns:
    """The columns that fill up are written after all others, and their old entries lie unused."""
    assert columns.indices is not None
    rows, filled, end = columns.rows, np.flatnonzero(centre), int(columns.stop[-1])
    full = slab(columns.view(filled), False, 0, rows, None, centre[filled], ones)
    index: Any = np.int32 if max(end + full.size, rows) < 2**31 else np.int64
    values = np.concatenate([columns.values[:end], full.ravel("F")], dtype=np.float64)
    all_rows = np.tile(np.arange(rows, dtype=index), full.shape[1])
    indices = np.concatenate([columns.indices[:end], all_rows], dtype=index)
    if signs is not None:
        values *= signs[indices]
    start, stop = (
        np.concatenate([edges, np.zeros(int(ones), index)], dtype=index)
        for edges in (columns.start, columns.stop)
    )
    filled = np.append(filled, np.full(int(ones), columns.count))
    start[filled] = end + rows * np.arange(len(filled))
    stop[filled] = start[filled] + rows
    return Columns(values, indices, start, stop, rows)
