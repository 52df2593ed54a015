"""Matrices whose columns are not at hand."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns
from cdframe.matrix._interface import LEAST_ROOM, Matrix
from cdframe.matrix._stored import StoredMatrix

# Fetching this many entries a row costs about as much as the vectors of a round's passes.
_TALL = 32


class ImplicitMatrix(Matrix):
    """Makes its full passes some other way, and writes out only the columns asked for."""

    _stored: StoredMatrix | None = None
    _last: tuple[Indices, StoredMatrix] | None = None

    @abstractmethod
    def _write_out(self, chosen: Indices) -> Any:
        """The chosen columns, as a Fortran-ordered or CSC array, or as `Columns`."""

    @abstractmethod
    def _gram_of(self, chosen: Indices, weights: Floats | None, single: bool) -> Floats:
        """The Gram matrix of the chosen columns, which there may be no room to write out."""

    def stored(self) -> StoredMatrix:
        """All the columns, written out once."""
        if self._stored is None:
            self._require_room(self.nnz)
            self._stored = StoredMatrix.trusted(self._write_out(np.arange(self.shape[1])))
        return self._stored

    def _require_room(self, entries: float) -> None:
        if entries > self.room:
            kind = "a Dask array" if self.distributed else "memory-mapped"
            raise ValueError(
                f"the matrix is {kind}, and this solve would have to copy {entries:,.0f} of its "
                f"entries into memory, where the limit is {self.room:,.0f}: use method='auto' and "
                "smaller blocks, or load the matrix into memory yourself"
            )

    def _stays(self, chosen: Indices) -> bool:
        """Whether these columns cannot be written out, or serve better through a Gram matrix."""
        entries = self.entries(chosen)
        tall = entries > max(_TALL * self.shape[0], 4 * len(chosen) ** 2, LEAST_ROOM)
        return entries > self.room or (tall and self.distributed)

    def take(self, chosen: Indices) -> Matrix:
        if len(chosen) == self.shape[1]:
            return self
        if self._stays(chosen):
            return _Subset(self, chosen)
        if self._stored is not None:
            return self._stored.take(chosen)
        # A check often asks again for the columns of the round before it.
        last = self._last
        if last is None or not np.array_equal(last[0], chosen):
            last = self._last = None  # the two need not be in memory together
            last = self._last = chosen.copy(), StoredMatrix.trusted(self._write_out(chosen))
        return last[1]

    def workable(self, chosen: Indices) -> bool:
        return len(chosen) ** 2 <= self.room or self.entries(chosen) <= self.room

    def gram(self, weights: Floats | None, single: bool = False) -> Floats:
        self._require_room(min(self.shape[1] ** 2, self.nnz))
        return self._gram_of(np.arange(self.shape[1]), weights, single)

    def columns(self) -> Columns:
        return self.stored().columns()

    def rows(self) -> Columns:
        return self.stored().rows()

    def transposed(self) -> Matrix:
        turned = StoredMatrix.trusted(self.rows())
        turned.room = self.room
        return turned

    @property
    def data(self) -> Any:
        return self.stored().data


class _Subset(ImplicitMatrix):
    """Some columns of a matrix, left where they are."""

    def __init__(self, whole: ImplicitMatrix, chosen: Indices) -> None:
        self._whole, self._chosen = whole, chosen
        self._inherit(whole)
        self.shape, self.nnz = (whole.shape[0], len(chosen)), int(whole.entries(chosen))

    @property
    def pass_cost(self) -> float:
        return self._whole.pass_cost

    def _padded(self, vector: Floats) -> Floats:
        padded = np.zeros(self._whole.shape[1])
        padded[self._chosen] = vector
        return padded

    def matvec(self, x: Floats) -> Floats:
        return self._whole.matvec(self._padded(x))

    def rmatvec(self, r: Floats) -> Floats:
        return self._whole.rmatvec(r)[self._chosen]

    def squares(self, weights: Floats | None = None) -> Floats:
        return self._whole.squares(weights)[self._chosen]

    def row_squares(self, factors: Floats) -> Floats:
        return self._whole.row_squares(self._padded(factors))

    def entries(self, chosen: Indices) -> float:
        return self._whole.entries(self._chosen[chosen])

    def _write_out(self, chosen: Indices) -> Any:
        return self._whole._write_out(self._chosen[chosen])

    def _gram_of(self, chosen: Indices, weights: Floats | None, single: bool) -> Floats:
        return self._whole._gram_of(self._chosen[chosen], weights, single)
