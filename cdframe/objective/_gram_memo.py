"""Keeps the Gram matrix of a quadratic loss for later working sets that lie within its own."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats, Indices


class GramMemo:
    """Speaks for some columns of a loss. All memos taken from one share what is kept."""

    def __init__(self) -> None:
        self._columns: Indices | None = None  # None for all
        self._kept: list[tuple[Indices | None, Floats]] = []

    def take(self, chosen: Indices) -> GramMemo:
        part = GramMemo()
        part._columns = chosen if self._columns is None else self._columns.take(chosen)
        part._kept = self._kept
        return part

    def keep(self, gram: Floats) -> None:
        self._kept[:] = [(self._columns, gram)]

    def knows(self, size: int) -> bool:
        return bool(self._kept) and self.places(size) is not None

    def places(self, size: int) -> Indices | None:
        """Where this memo's `size` columns are in the kept matrix, if all of them are."""
        for columns, gram in self._kept:
            if size > len(gram):
                break
            wanted = np.arange(size) if self._columns is None else self._columns
            if columns is None:
                return wanted
            places = np.minimum(columns.searchsorted(wanted), len(columns) - 1)
            if columns.take(places).tobytes() == wanted.tobytes():
                return places
        return None

    def find(self, size: int) -> Floats | None:
        """Their Gram matrix. The caller must not change it."""
        if (places := self.places(size)) is None:
            return None
        gram = self._kept[0][1]
        return gram if size == len(gram) else gram[places[:, None], places]
