"""A linear map of one variable, which leaves the caller's matrix alone as long as it can."""

from __future__ import annotations

import itertools
import math
import uuid
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.matrix._sparse import is_sparse
from cdframe.model._loan import Loan, unchanged
from cdframe.model.expressions._numbers import Numbers, finite, pick
from cdframe.runtime._memory import TRIPLET, require_room

_MATRIX = "the expression's matrix"
_SERIALS = itertools.count()


def new_key() -> str:
    """A name for a variable or a constraint that is unique across processes."""
    return uuid.uuid4().hex


class Unknown(NamedTuple):
    """The identity of a variable. These sort in the order of creation."""

    serial: int
    key: str
    size: int

    @classmethod
    def new(cls, size: int) -> Self:
        return cls(next(_SERIALS), new_key(), size)


def require_entries(stored: int) -> None:
    """Refuse a sparse matrix of so many entries, unless it can be assembled in memory."""
    require_room(f"{_MATRIX} has up to {stored:,} non-zeros", stored, TRIPLET)


def kron(left: Any, right: Any) -> Any:
    counts = (np.count_nonzero(m) if isinstance(m, np.ndarray) else m.nnz for m in (left, right))
    require_entries(math.prod(map(int, counts)))
    return sp.kron(sp.coo_array(left), sp.coo_array(right), format="csr")


class Piece(NamedTuple):
    """scale * (matrix @ v[columns]), or scale * v[columns] without a matrix.

    With a matrix, no column is named twice. If there are several times as many as the matrix has,
    they are the entries of a W, row by row, and the product is matrix @ W.
    """

    unknown: Unknown
    columns: Indices
    matrix: Any = None
    scale: Numbers = 1.0
    loan: Loan | None = None  # if the matrix is the caller's own

    @property
    def outputs(self) -> int:
        """The number of columns of W."""
        narrower = self.matrix is not None and self.matrix.shape[1] < len(self.columns)
        return len(self.columns) // self.matrix.shape[1] if narrower else 1

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray) and self.outputs == 1

    @property
    def stored(self) -> int:
        return len(self.columns) if self.matrix is None else int(self.matrix.size) * self.outputs

    def entries(self) -> Any:
        """The matrix, with a column for each of `columns`."""
        matrix = unchanged(self.matrix, self.loan)
        return matrix if self.outputs == 1 else kron(matrix, sp.eye_array(self.outputs))

    def scaled(self, factor: Numbers) -> Piece:
        return self._replace(scale=finite(self.scale * factor))

    def by_rows(self) -> Piece:
        """The same map, stored so that taking a row costs only its own entries."""
        is_csr = getattr(self.matrix, "format", None) == "csr" and self.outputs == 1
        if self.matrix is None or self.dense or is_csr:
            return self
        return self._replace(matrix=self.entries().tocsr(), loan=None)

    def rows(self, chosen: Indices) -> Piece:
        """The piece must be stored `by_rows`."""
        matrix, scale = unchanged(self.matrix, self.loan), pick(self.scale, chosen)
        if matrix is None:
            return Piece(self.unknown, self.columns[chosen], None, scale)
        if isinstance(matrix, np.ndarray):
            require_room(_MATRIX, (len(chosen), len(self.columns)))
        else:
            counts = matrix.indptr[chosen + 1] - matrix.indptr[chosen]
            require_entries(int(counts.sum(dtype=np.int64)))
        return Piece(self.unknown, self.columns, matrix[chosen], scale)

    def after(self, left: Any, loan: Loan | None = None) -> Piece:
        """left @ self, for a dense, CSC or CSR matrix. The loan is that of `left`."""
        columns, scale, dense = self.columns, self.scale, isinstance(left, np.ndarray)
        repeats = self.matrix is None and not distinct(columns)
        if self.matrix is None and not repeats and isinstance(scale, float):
            return Piece(self.unknown, columns, left, scale, loan)
        if repeats:
            columns, inverse = np.unique(columns, return_inverse=True)
        if left.dtype != np.float64:  # astype would sum a sparse matrix's duplicates in place
            left = (left if dense else left.copy()).astype(np.float64)
        if dense and len(left) == 1:
            row: Any = self.gradient(left[0])
            row = np.bincount(inverse, row) if repeats else row
            return Piece(self.unknown, columns, finite(row[None]))
        right = sp.eye_array(len(columns), format="csr")[inverse] if repeats else self.entries()
        if dense or self.dense:
            require_room(_MATRIX, (left.shape[0], len(columns)))
        elif right is not None:
            products = _counts(left, "csc").astype(np.float64) @ _counts(right, "csr")
            require_entries(min(int(products), int(left.shape[0]) * len(columns)))
        if not isinstance(scale, float):
            left, scale = left * scale if dense else left @ sp.diags_array(scale), 1.0
        product = left if right is None else left @ right
        finite(product.data if is_sparse(product) else product)
        return Piece(self.unknown, columns, product, scale)

    def triplets(self) -> tuple[Floats, Indices, Indices]:
        """The values, their rows, and their places in `columns`."""
        if (matrix := self.entries()) is None:
            count = len(self.columns)
            return np.full(count, self.scale), np.arange(count), np.arange(count)
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            values = matrix[rows, columns]
        else:  # tocoo would spend most of a small matrix's time on checks
            matrix = matrix if matrix.format == "csc" else matrix.tocsr()
            lines = np.arange(len(matrix.indptr) - 1).repeat(np.diff(matrix.indptr))
            values, within = matrix.data[: len(lines)], matrix.indices[: len(lines)]
            rows, columns = (within, lines) if matrix.format == "csc" else (lines, within)
        values = np.multiply(values, pick(self.scale, rows), dtype=np.float64)
        return values, rows.astype(np.int64), columns

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of weights @ self, with one value for each of `columns`."""
        matrix, pull = unchanged(self.matrix, self.loan), weights * self.scale
        return pull if matrix is None else (matrix.T @ pull.reshape(-1, self.outputs)).ravel()

    def at(self, values: Floats) -> Floats:
        """The image of each row of `values`."""
        matrix, chosen = self.entries(), values[:, self.columns]
        return self.scale * (chosen if matrix is None else (matrix @ chosen.T).T)


def distinct(indices: Indices) -> bool:
    if len(indices) == 1 or (indices[1:] > indices[:-1]).all():
        return True
    return bool(np.diff(np.sort(indices)).all())


def _counts(matrix: Any, layout: str) -> Indices:
    """The entries in each row ("csr") or each column ("csc") of a CSR or CSC matrix."""
    if matrix.format == layout:
        return np.asarray(np.diff(matrix.indptr), np.int64)
    return np.bincount(matrix.indices[: matrix.nnz], minlength=matrix.shape[layout == "csc"])
