"""A caller's matrix that is used without a copy, and the means to notice that it was refilled."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from cdframe.base._types import Floats

# A matrix of up to so many entries is compared whole. Of a larger one only a sample is, since one
# more pass would be a good part of a solve.
_WHOLE, _SAMPLE = 1 << 15, 1 << 13
_SPARSE_SAMPLE = 1 << 12  # each of these entries costs several operations
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Loan:
    """Of a checked ndarray, CSC or CSR matrix. With the `squares` of its columns, a problem can
    take it without another check."""

    __slots__ = ("_name", "fingerprint", "matrix", "squares")

    def __init__(self, name: str, matrix: Any, squares: Floats | None = None) -> None:
        self._name, self.matrix, self.squares = name, matrix, squares
        self.fingerprint = _fingerprint(matrix)

    def require_unchanged(self) -> None:
        if _fingerprint(self.matrix) != self.fingerprint:
            raise ValueError(
                f"{self._name} has changed since it was given. Matrices are used without a copy, "
                "so give a copy of one that is to be refilled, or build anew after the change"
            )


def unchanged(matrix: Any, loan: Loan | None) -> Any:
    """The matrix, for whatever reads its values. It has a loan if it is the caller's own."""
    if loan is not None:
        loan.require_unchanged()
    return matrix


def _fingerprint(matrix: Any) -> bytes:
    return _of_array(matrix) if isinstance(matrix, np.ndarray) else _of_sparse(matrix)


def _of_array(array: Any) -> bytes:
    flat = array.ravel("K") if array.flags.forc else array.flat
    # A step that shares no factor with either side visits as many rows and columns as it can.
    steps = itertools.count(1 if array.size <= _WHOLE else array.size // _SAMPLE)
    sample: bytes = flat[:: next(k for k in steps if math.gcd(k, array.size) == 1)].tobytes()
    return sample


def _of_sparse(matrix: Any) -> bytes:
    """A sum over whole lines, since SciPy sorts the entries of a line in place as it sees fit."""
    edges = matrix.indptr
    step = 1 + (int(edges[-1]) + len(edges)) // _SPARSE_SAMPLE
    starts, counts = edges[:-1:step], edges[1::step] - edges[:-1:step]
    places = np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
    keys = matrix.indices.take(places, mode="clip") + (starts.astype(np.int64) << 32).repeat(counts)
    mixed = matrix.data.take(places, mode="clip").astype(np.float64).view(np.uint64)
    mixed += keys.view(np.uint64) * _ODD
    mixed ^= mixed >> np.uint64(32)
    mixed *= _ODD
    mixed ^= mixed >> np.uint64(32)
    return bytes(mixed.sum().tobytes() + edges[-1:].tobytes())
