"""Keeps the Gram matrix of a quadratic loss for later working sets that lie within its own."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats, Indices


class GramMemo:
    """Speaks for some columns of a loss. All memos taken from one share what is kept."""

    def __init__(self) -> None:
        self._columns: Indices | None = None  # None for all
        self._kept: list[tuple[Indices, Floats]] = []

    def take(self, chosen: Indices) -> GramMemo:
        part = GramMemo()
        part._columns = chosen if self._columns is None else self._columns[chosen]
        part._kept = self._kept
        return part

    def keep(self, gram: Floats) -> None:
        columns = np.arange(len(gram)) if self._columns is None else self._columns
        self._kept[:] = [(columns, gram)]

    def knows(self, size: int) -> bool:
        return bool(self._kept) and self.places(size) is not None

    def places(self, size: int) -> Indices | None:
        """Where this memo's `size` columns are in the kept matrix, if all of them are."""
        for columns, _ in self._kept:
            if size > len(columns):
                break
            wanted = np.arange(size) if self._columns is None else self._columns
            places = np.minimum(columns.searchsorted(wanted), len(columns) - 1)
            if np.array_equal(columns[places], wanted):
                return places
        return None

    def find(self, size: int) -> Floats | None:
        """Their Gram matrix. The caller must not change it."""
        if (places := self.places(size)) is None:
            return None
        gram = self._kept[0][1]
        return gram if size == len(gram) else gram[np.ix_(places, places)]
