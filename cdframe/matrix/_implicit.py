"""Matrices that are a formula in another matrix."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from cdframe._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.matrix._interface import Matrix
from cdframe.matrix._stored import StoredMatrix


class ImplicitMatrix(Matrix):
    """Makes its full passes through the other matrix, and writes out only the columns asked for."""

    _stored: StoredMatrix | None = None
    _last: tuple[Indices, StoredMatrix] | None = None

    @abstractmethod
    def _write_out(self, chosen: Indices) -> Any:
        """The chosen columns, as a Fortran-ordered or CSC array."""

    def stored(self) -> StoredMatrix:
        """All the columns, written out once."""
        if self._stored is None:
            self._stored = StoredMatrix.trusted(self._write_out(np.arange(self.shape[1])))
        return self._stored

    def take(self, chosen: Indices) -> Matrix:
        if len(chosen) == self.shape[1]:
            return self
        if self._stored is not None:
            return self._stored.take(chosen)
        # A check often asks again for the columns of the round before it.
        last = self._last
        if last is None or not np.array_equal(last[0], chosen):
            last = self._last = chosen.copy(), StoredMatrix.trusted(self._write_out(chosen))
        return last[1]

    def gram(self, weights: Floats | None) -> Floats:
        return self.stored().gram(weights)

    @property
    def has_columns(self) -> bool:
        return self._stored is not None

    def columns(self) -> Columns:
        return self.stored().columns()

    def rows(self) -> Columns:
        return self.stored().rows()

    @property
    def data(self) -> Any:
        return self.stored().data
