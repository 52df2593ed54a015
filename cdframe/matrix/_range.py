"""Columns whose squares leave the range of a float64."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cdframe.base._errors import FaintColumnError, HugeEntriesError
from cdframe.base._types import Floats, Indices

TINY = float(np.finfo(np.float64).tiny)
_SLAB_ENTRIES = 1 << 18
NO_COLUMNS: Indices = np.zeros(0, np.int64)


def overflow_error(name: str) -> ValueError:
    return HugeEntriesError(f"{name} has entries so large that their squares overflow: rescale it")


def refuse_faint(name: str, faint: Indices) -> None:
    """The methods would take such a column for an empty one, and certify a wrong answer."""
    if len(faint):
        raise FaintColumnError(name, int(faint[0]), len(faint) - 1)


def faint_columns(data: Any, squares: Floats) -> Indices:
    """The columns of a checked matrix that are not zero, but whose `squares` underflow."""
    low, filled = squares < TINY, np.zeros(len(squares), bool)
    if low.any():
        for columns in _places(data):
            filled[columns] = True
    return np.flatnonzero(low & filled)


def _places(data: Any) -> Iterator[Any]:
    """The columns of the non-zeros, from one slab at a time."""
    if isinstance(data, np.ndarray):
        height = 1 + _SLAB_ENTRIES // data.shape[1]
        for top in range(0, len(data), height):
            yield np.flatnonzero(data[top : top + height].any(axis=0))
        return
    edges = data.indptr.astype(np.int64)
    for first in range(0, edges[-1], _SLAB_ENTRIES):
        places = first + np.flatnonzero(data.data[first : min(first + _SLAB_ENTRIES, edges[-1])])
        yield (
            data.indices[places]
            if data.format == "csr"
            else edges.searchsorted(places, "right") - 1
        )
