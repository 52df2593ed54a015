"""What the methods may ask of a matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from cdframe._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.engine._state import DENSE_ENTRY_COST, SPARSE_ENTRY_COST


class Matrix(ABC):
    """A matrix that can make full passes, and hand some of its columns to the engine.

    `weights`, wherever it appears, has one non-negative entry per row, and None stands for ones.
    """

    shape: tuple[int, int]
    nnz: int  # the stored entries
    sparse: bool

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

    @abstractmethod
    def squares(self, weights: Floats | None = None) -> Floats:
        """The diagonal of A' W A. The caller must not change it."""

    @abstractmethod
    def row_squares(self, factors: Floats) -> Floats:
        """The diagonal of A F A', for one non-negative factor per column."""

    @abstractmethod
    def take(self, chosen: Indices) -> Matrix:
        """The chosen columns, whose indices rise."""

    @abstractmethod
    def gram(self, weights: Floats | None) -> Floats:
        """A' W A, as a dense array."""

    @property
    def has_columns(self) -> bool:
        """Whether `columns` comes without a copy."""
        return False

    @abstractmethod
    def columns(self) -> Columns:
        """The matrix in memory, column by column, for the sweeps."""

    @abstractmethod
    def rows(self) -> Columns:
        """The columns of the transpose."""

    @property
    @abstractmethod
    def data(self) -> Any:
        """The matrix as a NumPy array or SciPy sparse array."""
