"""What the methods may ask of a matrix."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.matrix._gram import Rows
from cdframe.runtime._costs import (
    DENSE_ENTRY_COST,
    MAX_FACTORED,
    SPARSE_ENTRY_COST,
    factoring_cost,
    gram_cost,
)

LEAST_ROOM = 1 << 20


def room_beside(nnz: int) -> int:
    """For a matrix that is to stay where it is. A solve holds up to three copies of this size."""
    return max(nnz // 16, LEAST_ROOM)


class Matrix(ABC):
    """A matrix that can make full passes, and hand some of its columns to the engine.

    `weights`, wherever it appears, has one non-negative entry per row, and None stands for ones.
    """

    shape: tuple[int, int]
    nnz: int  # the stored entries
    sparse: bool
    dtype: np.dtype[Any]
    room: float = math.inf  # the most entries that may be copied into this process's memory
    distributed = False  # it lies in other processes

    def _inherit(self, source: Matrix) -> None:
        self.sparse, self.dtype = source.sparse, source.dtype
        self.room, self.distributed = source.room, source.distributed

    @property
    def pass_cost(self) -> float:
        """The nominal nanoseconds of one product."""
        return self.nnz * (SPARSE_ENTRY_COST if self.sparse else DENSE_ENTRY_COST)

    @abstractmethod
    def matvec(self, x: Floats) -> Floats:
        """A x."""

    @abstractmethod
    def rmatvec(self, r: Floats) -> Floats:
        """A' r."""

    def matmat(self, W: Floats) -> Floats:
        """A W, in C order. A matrix that can read itself once for all columns of W does so."""
        return np.column_stack([self.matvec(x) for x in np.ascontiguousarray(W.T)])

    def rmatmat(self, R: Floats) -> Floats:
        """A' R, likewise."""
        return np.column_stack([self.rmatvec(r) for r in np.ascontiguousarray(R.T)])

    @abstractmethod
    def squares(self, weights: Floats | None = None) -> Floats:
        """The diagonal of A' W A. The caller must not change it."""

    def squares_many(self, weights: Floats) -> Floats:
        """`squares` for each column of the weights."""
        return np.column_stack([self.squares(w) for w in np.ascontiguousarray(weights.T)])

    @abstractmethod
    def row_squares(self, factors: Floats) -> Floats:
        """The diagonal of A F A', for one non-negative factor per column."""

    @abstractmethod
    def take(self, chosen: Indices) -> Matrix:
        """The chosen columns, whose indices rise."""

    def entries(self, chosen: Indices) -> float:
        """About how many entries the chosen columns have."""
        return self.nnz * len(chosen) / self.shape[1]

    def workable(self, chosen: Indices) -> bool:
        """Whether there is room to sweep over these columns, or over their Gram matrix."""
        return True

    @abstractmethod
    def gram(self, weights: Floats | None, single: bool = False) -> Floats:
        """A' W A, as a dense array. With `single`, its sums may be taken in single precision."""

    @property
    def by_rows(self) -> Rows | None:
        """Its rows, if it is stored that way."""
        return None

    @property
    def has_columns(self) -> bool:
        """Whether `columns` comes without a copy."""
        return False

    @abstractmethod
    def columns(self) -> Columns:
        """The matrix in memory, column by column, for the sweeps."""

    @property
    def has_rows(self) -> bool:
        """Whether `rows` needs no copy, or there is room for one."""
        return self.nnz <= self.room

    @abstractmethod
    def rows(self) -> Columns:
        """The columns of the transpose."""

    @abstractmethod
    def transposed(self) -> Matrix:
        """With the same limit on copies."""

    @property
    @abstractmethod
    def data(self) -> Any:
        """The matrix as a NumPy array or SciPy sparse array."""


def repays_gram(matrix: Matrix, solves: int) -> bool:
    """Whether so many solves on the matrix repay its Gram matrix, and there is room for that."""
    rows, size = matrix.shape
    cost = gram_cost(rows, size, matrix.nnz) + factoring_cost(size)
    small = size <= MAX_FACTORED and size**2 <= min(matrix.nnz / 5, matrix.room)
    return small and cost < 3 * solves * matrix.pass_cost
