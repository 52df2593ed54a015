"""A sparse Af of the form X ⊗ I, as several outputs on the one matrix X.

Each product then reads X once for all outputs.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

import numpy as np

from cdframe.base._types import Floats
from cdframe.hints._task import Task
from cdframe.matrix import StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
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
        A = f.matrix.data
        X = A[::outputs, ::outputs]
        if X.nnz <= sum(X.shape) or A.count_nonzero() != outputs * X.count_nonzero():
            return None
        if any((A[k::outputs, k::outputs] != X).nnz for k in range(1, outputs)):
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
    """Their number divides both sizes, and the distance of each non-zero from the diagonal."""
    A = matrix.data
    places = np.linspace(0, matrix.nnz - 1, min(_SAMPLED_ENTRIES, matrix.nnz)).astype(np.int64)
    places = places[A.data[places] != 0]
    lines = A.indptr.searchsorted(places, side="right") - 1
    return math.gcd(*matrix.shape, *(A.indices[places] - lines).tolist())
