"""A sparse Af of the form X ⊗ I, as several outputs on the one matrix X.

Each product then reads X once for all outputs.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats
from cdframe.hints._task import Task
from cdframe.matrix import StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.matrix._lines import lines_of
from cdframe.objective._parts import Parts
from cdframe.runtime._costs import DENSE_ENOUGH, SMALL_MATRIX
from cdframe.transforms._transform import Transform

_SAMPLED_ENTRIES = 100


class Outputs(Transform):
    name = "outputs"
    reason = "Af applies one matrix to several outputs"
    exact = True

    @classmethod
    def of(cls, task: Task) -> Self | None:
        f = task.parts.f
        if f is None or not (isinstance(f.matrix, StoredMatrix) and f.matrix.sparse):
            return None
        if f.matrix.nnz > f.matrix.room or (outputs := _likely_outputs(f.matrix)) == 1:
            return None
        if (X := _factor(f.matrix, outputs)) is None or X.nnz <= sum(X.shape):
            return None
        X = X.toarray() if X.nnz > 2 * DENSE_ENOUGH * math.prod(X.shape) else X
        matrix = KroneckerMatrix(StoredMatrix.trusted(X), outputs)
        return cls(replace(task.parts, f=replace(f, matrix=matrix)))

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    def pays(self) -> bool:
        assert self.parts.f is not None
        return self.parts.f.matrix.nnz > SMALL_MATRIX

    def start(self, x: Floats | None, y: Floats | None) -> tuple[Floats | None, Floats | None]:
        return x, y

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return x, y

    def at_weight(self, factor: float) -> Self:
        return self


def _likely_outputs(matrix: StoredMatrix) -> int:
    """Their number divides both sizes, and the distance of each entry from the diagonal."""
    A = matrix.data
    places = np.linspace(0, matrix.nnz - 1, min(_SAMPLED_ENTRIES, matrix.nnz)).astype(np.int64)
    lines = A.indptr.searchsorted(places, side="right") - 1
    return math.gcd(*matrix.shape, *(A.indices[places] - lines).tolist())


def _factor(matrix: StoredMatrix, outputs: int) -> Any:
    """X, if the columns or rows of each output are those of the first, moved along by one."""
    lines, by_row = lines_of(matrix.data)
    each = (lines.view(np.arange(k, lines.count, outputs)).packed() for k in range(outputs))
    first = next(each)
    assert first.indices is not None
    places, rest = np.divmod(first.indices, outputs)
    for k, other in enumerate(each, 1):
        same = np.array_equal(other.stop, first.stop) and np.array_equal(other.values, first.values)
        if not (same and np.array_equal(np.asarray(other.indices) - k, first.indices)):
            return None
    edges = np.append(first.start, first.nnz).astype(places.dtype)
    X = sp.csc_array((first.values, places, edges), (lines.rows // outputs, first.count))
    return None if rest.any() else X.T if by_row else X
