"""The l1 norm of differences along chains, as the total variation of blocks of g."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from cdframe.atoms._layout import joined, lay_out
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Indices
from cdframe.hints._task import Task
from cdframe.matrix import StoredMatrix
from cdframe.objective._parts import Mapped, Parts, stacked
from cdframe.transforms._transform import Transform


class Variation(Transform):
    name = "variation"
    reason = "h is the size of steps between neighbours, whose prox all but solves the problem"

    @classmethod
    def of(cls, task: Task) -> Self | None:
        parts = task.surrogate
        g, f, h = parts.g, parts.f, parts.h
        if h is None or f is None or parts.Q is not None or not h.matrix.sparse:
            return None
        if h.matrix.nnz != 2 * h.terms.size or f.matrix.nnz > f.terms.size:
            return None
        if not (h.terms.atoms.traits >= {"homogeneous", "finite"} and h.terms.widest == 1):
            return None
        if h.terms.shift.any() or g.edges is not None or "quadratic" not in g.atoms.traits:
            return None
        A = sp.csr_array(h.matrix.data, dtype=np.float64, copy=True)
        A.sum_duplicates()
        if (np.diff(A.indptr) != 2).any():
            return None
        columns, factors = A.indices[::2].astype(np.int64), A.data[1::2].copy()
        chained = (A.indices[1::2] == columns + 1).all() and (np.diff(columns) > 0).all()
        weights = h.terms.values(factors)
        even = (weights == weights[0]).all() and (h.terms.values(-factors) == weights).all()
        if not (chained and even and weights[0] > 0 and (A.data[::2] == -factors).all()):
            return None
        return cls(parts, columns, factors, float(weights[0]), exact=not task.hints)

    def __init__(
        self, parts: Parts, columns: Indices, factors: Floats, weight: float, exact: bool
    ) -> None:
        """Each row of h is its factor times the step from its column to the next."""
        self._columns, self._factors, self.exact = columns, factors, exact
        f, one = parts.f, np.ones(1)
        assert f is not None
        if any(parts.g.values(np.full(parts.size, x)).any() for x in (-1.0, 0.0, 1.0)):
            identity = StoredMatrix.trusted(sp.eye_array(parts.size, format="csc"))
            f = Mapped(stacked(f.matrix, identity), joined(f.terms, parts.g))
        edges = np.delete(np.arange(parts.size + 1), columns + 1)
        g = lay_out((find_atom("tv1d"),), None, edges, parts.size, weight * one, one, 0 * one)
        self.parts = replace(parts, f=f, g=g, h=None, blocks=edges)

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Each step bears the pull on all variables before it."""
        return x, np.cumsum(self.parts.smooth_gradient(x))[self._columns] / self._factors
