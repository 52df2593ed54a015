"""A ridge penalty on wide data, as the same fit in the span of the rows.

The coefficients lie in that span (the representer theorem). Its basis comes from the rows' Gram
matrix, which squares the condition number, so the solution is only a proposal.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

import numpy as np

from cdframe.base._types import EPS, Floats, Mask
from cdframe.certify._unpenalised import FEW_UNPENALISED
from cdframe.descent._dual_sweeps import dual_sweeps_cost
from cdframe.hints._task import Task
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.objective._parts import Mapped, Parts
from cdframe.runtime._costs import MAX_FACTORED, eigenvector_cost, gram_cost
from cdframe.runtime._forks import cached_property
from cdframe.transforms._transform import Start, Transform

_COLUMNS_PER_ROW = 4  # from which the smaller problem repays its eigenvectors
_LEAST_PASSES = 10  # that the dual takes for each further solve, however well it does


class RowSpace(Transform):
    name = "row space"
    reason = "g is a ridge, and f has far fewer rows than columns"

    @classmethod
    def of(cls, task: Task) -> Self | None:
        parts = task.surrogate
        f, g = parts.f, parts.g
        if (
            f is None
            or parts.h
            or parts.Q
            or g.edges is not None
            or "quadratic" not in g.atoms.traits
        ):
            return None
        A, outputs = f.matrix, 1
        if isinstance(f.matrix, KroneckerMatrix):
            A, outputs = f.matrix.factor, f.matrix.outputs
        if (
            A.sparse
            or A.room < math.inf
            or _COLUMNS_PER_ROW * A.shape[0] > min(A.shape[1], 2 * MAX_FACTORED)
        ):
            return None
        zero = np.zeros(g.size)
        slope = g.gradient(zero)
        curvature = g.curvature(zero, slope).reshape(-1, outputs)
        ridge, curved = float(curvature.max()), curvature[:, 0] > 0
        even = (curvature == ridge * curved[:, None]).all() and not slope.any()
        usable = 0 < A.squares()[curved].sum() < math.inf and (~curved).sum() <= FEW_UNPENALISED
        return cls(task, A, curved, ridge) if even and usable else None

    def __init__(self, task: Task, A: Matrix, curved: Mask, ridge: float) -> None:
        """A acts on each output. Its `curved` columns have the ridge, and the others are free."""
        self._task, self._A, self._curved, self._ridge = task, A, curved, ridge
        self._q = np.broadcast_to(task.parts.q, task.parts.size).reshape(A.shape[1], -1)

    def pays(self, solves: int = 1) -> bool:
        """Sweeps on the dual need no eigenvectors, but crawl where a few columns outweigh the rest,
        as if there were no others."""
        problem, (rows, columns) = self._task.surrogate_composite, self._A.shape
        shares = self._A.squares()[self._curved]
        shares = shares / shares.sum()
        sweeps = dual_sweeps_cost(problem) * columns * float(shares @ shares)
        own = gram_cost(columns, rows, self._A.nnz) + eigenvector_cost(rows)
        return own < solves * sweeps + (solves - 1) * _LEAST_PASSES * problem.pass_cost

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        """The left singular vectors and the singular values of the curved columns."""
        squares, vectors = np.linalg.eigh(
            self._A.transposed().gram(self._curved.astype(np.float64))
        )
        kept = squares > len(squares) * EPS * squares[-1]
        return vectors[:, kept], np.sqrt(squares[kept])

    @cached_property
    def parts(self) -> Parts:
        given, (vectors, lengths), outputs = self._task.surrogate, self._basis, self._q.shape[1]
        assert given.f is not None
        free = np.flatnonzero(~self._curved)
        columns = [self._A.matvec(np.eye(1, len(self._curved), j)[0]) for j in free.tolist()]
        A: Matrix = StoredMatrix.trusted(np.column_stack([vectors * lengths, *columns]))
        like = np.append(np.full(len(lengths), self._curved.argmax()), free)
        g = given.g.take((outputs * like[:, None] + np.arange(outputs)).ravel())
        f = Mapped(KroneckerMatrix(A, outputs) if outputs > 1 else A, given.f.terms)
        q = self._inward(self._q).ravel()
        return replace(given, size=g.size, f=f, g=g, q=q, blocks=None, hessian=None)

    def _inward(self, W: Floats) -> Floats:
        vectors, lengths = self._basis
        within = (vectors / lengths).T @ self._A.matmat(W * self._curved[:, None])
        return np.vstack([within, W[~self._curved]])

    def start(self, x: Floats | None, y: Floats | None) -> Start:
        return None if x is None else self._inward(x.reshape(self._q.shape)).ravel(), None

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.outward(x), y

    def outward(self, x: Floats, weight: float = 1.0) -> Floats:
        """For g times this weight. Outside the span, only that holds against the linear term."""
        (vectors, lengths), small = self._basis, x.reshape(-1, self._q.shape[1])
        rank, outside = len(lengths), self._q * (self.parts.anchor is None) / self._ridge / weight
        within = small[:rank] + self._inward(outside)[:rank]
        W = self._A.rmatmat((vectors / lengths) @ within) - outside
        W[~self._curved] = small[rank:]
        return W.ravel()
