"""Preconditioners for several outputs on one matrix."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from cdframe.base._types import Floats
from cdframe.linalg._cholesky import Cholesky, add_to_diagonal
from cdframe.linalg._factorise import Operator, Precision
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.objective._composite import Composite
from cdframe.objective._curvature import Curvature
from cdframe.runtime._costs import (
    MAX_FACTORED,
    factoring_cost,
    gram_cost,
)
from cdframe.subproblem._block_face import BlockFace
from cdframe.subproblem._face import Face

_PRECONDITIONER_RIDGE = 1e-7
# Rows with less than this share of an output's mean curvature are left out, and about so many stay.
_NEGLIGIBLE, _CURVED_ROWS = 0.05, 0.3


class OutputBlocks:
    """Block Jacobi for several outputs on one matrix X: a factor of X'DX + C for each output, with
    its own curvatures D of the loss and C of g, or one for their means."""

    def __init__(
        self,
        problem: Composite,
        curvature: Curvature,
        face: Face | BlockFace,
        shared: bool,
        precision: Precision,
    ) -> None:
        matrix = problem.losses[0].matrix
        assert isinstance(matrix, KroneckerMatrix)
        self._outputs, self.size, self._factors = matrix.outputs, problem.g.size, []
        vectors = curvature.diagonal + np.zeros(matrix.shape[0]), face.curvature, face.scales
        tables = [v.reshape(-1, self._outputs) for v in vectors]
        tables = [t.mean(axis=1)[None] if shared else t.T for t in tables]

        def system(rows: Floats, own: Floats, single: bool) -> Floats:
            gram = matrix.factor.gram(rows * (rows > _NEGLIGIBLE * rows.mean()), single)
            add_to_diagonal(gram, own, 1)
            return gram

        for rows, own, scales in zip(*map(np.ascontiguousarray, tables), strict=True):
            factor = precision.factor(partial(system, rows, own), scales, _PRECONDITIONER_RIDGE)
            self._factors.append(Cholesky(factor))

    @staticmethod
    def forming_cost(problem: Composite, size: int, shared: bool) -> float:
        if (outputs := output_count(problem, size)) == 1:
            return math.inf
        matrix = problem.losses[0].matrix
        assert isinstance(matrix, KroneckerMatrix)
        X = matrix.factor
        rows, count = X.shape
        if count > MAX_FACTORED or count**2 > min(X.room / outputs, 4 * X.nnz):
            return math.inf
        gram, factoring = gram_cost(rows, count, X.nnz, True), factoring_cost(count)
        return gram + factoring if shared else outputs * (_CURVED_ROWS * gram + factoring)

    def solve(self, target: Floats) -> Floats:
        if len(self._factors) == 1:
            return self._factors[0].solve(target, self._outputs)
        columns = np.ascontiguousarray(target.reshape(-1, self._outputs).T)
        return np.array([f.solve(r) for r, f in zip(columns, self._factors, strict=True)]).T.ravel()


def output_count(problem: Composite, size: int) -> int:
    """The outputs that share the one matrix, if a face of this size has all variables."""
    matrix = problem.matrices[0] if len(problem.matrices) == len(problem.losses) == 1 else None
    if isinstance(matrix, KroneckerMatrix) and matrix.kept is None and size == problem.g.size:
        return matrix.outputs
    return 1


def deflated(precondition: Operator, outputs: int, curvature: Floats) -> Operator:
    """For a loss that ignores a shift of all outputs: along such shifts only g has curvature, and
    blocks that do not know it converge several times more slowly."""
    shares = np.full(outputs, 1 / outputs)
    own = curvature.reshape(-1, outputs) @ shares
    inverse = 1 / np.where(own > 0, own, np.inf)

    def apply(target: Floats) -> Floats:
        table = target.reshape(-1, outputs)
        mean = table @ shares
        table = precondition((table - mean[:, None]).ravel()).reshape(-1, outputs)
        table += (inverse * mean - table @ shares)[:, None]
        return table.ravel()

    return apply
