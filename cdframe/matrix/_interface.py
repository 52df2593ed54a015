"""What the methods may ask of a matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from cdframe._types import Floats, Indices
from cdframe.engine._columns import Columns


class Matrix(ABC):
    """A matrix that can make full passes, and hand some of its columns to the engine.

    `weights`, wherever it appears, has one non-negative entry per row, and None stands for ones.
    """

    shape: tuple[int, int]
    nnz: int  # the stored entries, and so the cost of a pass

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
    def take(self, chosen: Indices) -> Matrix:
        """The chosen columns, whose indices rise."""

    @abstractmethod
    def gram(self, weights: Floats | None) -> Floats:
        """A' W A, as a dense array."""

    @abstractmethod
    def columns(self) -> Columns:
        """The matrix in memory, column by column, for the sweeps."""

    @property
    @abstractmethod
    def data(self) -> Any:
        """The matrix as a NumPy array or SciPy sparse array."""
