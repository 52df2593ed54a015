"""A linear map of one variable, which leaves the caller's matrix alone as long as it can."""

from __future__ import annotations

import itertools
import math
import uuid
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.matrix._sparse import is_sparse
from cdframe.model._loan import Loan
from cdframe.model.expressions._numbers import Numbers, finite, pick
from cdframe.runtime._memory import TRIPLET, require_room

MATRIX = "the expression's matrix"
_SERIALS = itertools.count()


def new_key() -> str:
    """It is unique across processes."""
    return uuid.uuid4().hex


class Unknown(NamedTuple):
    """The identity of a variable. These sort in the order of creation."""

    serial: int
    key: str
    size: int

    @classmethod
    def new(cls, size: int) -> Unknown:
        return cls(next(_SERIALS), new_key(), size)


def kron(left: Any, right: Any) -> Any:
    counts = (np.count_nonzero(m) if isinstance(m, np.ndarray) else m.nnz for m in (left, right))
    stored = math.prod(map(int, counts))
    require_room(f"{MATRIX} has up to {stored:,} non-zeros", stored, TRIPLET)
    return sp.kron(sp.coo_array(left), sp.coo_array(right), format="csr")


class Outputs(NamedTuple):
    """The matrix of W -> A W, for a W of `count` columns that lies row by row."""

    A: Any
    count: int  # type: ignore[assignment]

    @property
    def size(self) -> int:
        return int(self.A.size) * self.count


class Piece(NamedTuple):
    """scale * (matrix @ v[columns]), or scale * v[columns] without a matrix.

    With a matrix, no column is named twice.
    """

    unknown: Unknown
    columns: Indices
    matrix: Any = None
    scale: Numbers = 1.0
    loan: Loan | None = None  # if the matrix is the caller's own

    def entries(self) -> Any:
        """The matrix, for whatever reads its values."""
        if self.loan is not None:
            self.loan.require_unchanged()
        if isinstance(self.matrix, Outputs):
            return kron(self.matrix.A, sp.eye_array(self.matrix.count))
        return self.matrix

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @property
    def stored(self) -> int:
        return len(self.columns) if self.matrix is None else int(self.matrix.size)

    def scaled(self, factor: Numbers) -> Piece:
        return Piece(
            self.unknown, self.columns, self.matrix, finite(self.scale * factor), self.loan
        )

    def rows(self, chosen: Indices) -> Piece:
        scale = pick(self.scale, chosen)
        if self.matrix is None:
            return Piece(self.unknown, self.columns[chosen], None, scale)
        if self.dense:
            require_room(MATRIX, (len(chosen), len(self.columns)))
            return Piece(self.unknown, self.columns, self.entries()[chosen], scale)
        matrix = self.by_rows().entries()
        counts = matrix.indptr[chosen + 1] - matrix.indptr[chosen]
        stored = int(counts.sum(dtype=np.int64))
        require_room(f"{MATRIX} has up to {stored:,} non-zeros", stored, TRIPLET)
        return Piece(self.unknown, self.columns, matrix[chosen], scale)

    def by_rows(self) -> Piece:
        """The same map, stored so that taking a row costs only its own entries."""
        if self.matrix is None or self.dense or getattr(self.matrix, "format", None) == "csr":
            return self
        return self._replace(matrix=self.entries().tocsr(), loan=None)

    def after(self, left: Any, loan: Loan | None = None) -> Piece:
        """left @ self, for a dense, CSC or CSR matrix. The loan is that of `left`."""
        if isinstance(self.matrix, Outputs) and isinstance(left, np.ndarray) and len(left) == 1:
            return Piece(self.unknown, self.columns, finite(self.gradient(left[0])[None]))
        columns, right = self.columns, self.entries()
        if right is None and distinct(columns):
            if isinstance(self.scale, float):
                return Piece(self.unknown, columns, left, self.scale, loan)
        elif right is None and isinstance(left, np.ndarray) and len(left) == 1:
            columns, inverse = np.unique(columns, return_inverse=True)
            row: Any = np.bincount(inverse, left[0] * self.scale)[None]
            return Piece(self.unknown, columns, finite(row))
        elif right is None:
            columns, inverse = np.unique(columns, return_inverse=True)
            right = sp.eye_array(len(columns), format="csr")[inverse]
        if self.dense or isinstance(left, np.ndarray):
            require_room(MATRIX, (left.shape[0], len(columns)))
        elif right is not None:
            stored = _fill(left, right)
            require_room(f"{MATRIX} has up to {stored:,} non-zeros", stored, TRIPLET)
        left = _double(left)
        if not isinstance(self.scale, float):
            dense = isinstance(left, np.ndarray)
            left = left * self.scale if dense else left @ sp.diags_array(self.scale)
        scale = self.scale if isinstance(self.scale, float) else 1.0
        product = left if right is None else left @ right
        finite(product.data if is_sparse(product) else product)
        return Piece(self.unknown, columns, product, scale)

    def triplets(self) -> tuple[Floats, Indices, Indices]:
        """The values, their rows, and their places in `columns`."""
        if self.matrix is None:
            count = len(self.columns)
            return np.full(count, self.scale), np.arange(count), np.arange(count)
        if self.dense:
            rows, columns = np.nonzero(self.entries())
            values = self.matrix[rows, columns]
        else:
            entries = self.entries().tocoo()
            values, (rows, columns) = entries.data, entries.coords
        values = np.multiply(values, pick(self.scale, rows), dtype=np.float64)
        return values, rows.astype(np.int64), columns

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of weights @ self, with one value for each of `columns`."""
        pull: Floats = weights * self.scale
        if isinstance(self.matrix, Outputs):
            A, count = self._replace(matrix=self.matrix.A).entries(), self.matrix.count
            return np.ravel(A.T @ np.reshape(pull, (-1, count)))
        return pull if self.matrix is None else self.entries().T @ pull

    def at(self, values: Floats) -> Floats:
        """The image of each row of `values`."""
        chosen = values[:, self.columns]
        image: Floats = self.scale * (
            chosen if self.matrix is None else (self.entries() @ chosen.T).T
        )
        return image


def distinct(indices: Indices) -> bool:
    if len(indices) == 1 or (indices[1:] > indices[:-1]).all():
        return True
    return bool(np.diff(np.sort(indices)).all())


def _counts(matrix: Any, layout: str) -> Indices:
    """The entries in each row ("csr") or each column ("csc") of a CSR or CSC matrix."""
    if matrix.format == layout:
        return np.asarray(np.diff(matrix.indptr), np.int64)
    return np.bincount(matrix.indices[: matrix.nnz], minlength=matrix.shape[layout == "csc"])


def _fill(left: Any, right: Any) -> int:
    """A bound on the entries of a product of sparse matrices."""
    products = _counts(left, "csc").astype(np.float64) @ _counts(right, "csr")
    return min(int(products), int(left.shape[0]) * int(right.shape[1]))


def _double(matrix: Any) -> Any:
    if matrix.dtype == np.float64:
        return matrix
    # astype on the caller's sparse matrix would sum its duplicates in place.
    return (matrix if isinstance(matrix, np.ndarray) else matrix.copy()).astype(np.float64)
