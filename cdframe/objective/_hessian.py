"""The smooth part's Hessian on some variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.linalg._definite_systems import Operator
from cdframe.matrix._square import principal
from cdframe.objective._composite import Composite, part
from cdframe.objective._envelope import Envelope
from cdframe.objective._loss import weighted_squares


def block_curvature(terms: Terms | Envelope, z: Floats, ridge: Floats) -> Operator:
    """Products with the whole Hessian of a loss of blocks, from differences of its gradient."""

    # Most rows of an envelope are flat, and a ridge on them would undo the step.
    ridge = ridge if isinstance(terms, Terms) else np.zeros(1)
    size = 1.0 if isinstance(terms, Terms) else 1e-2 * float(np.abs(z).mean()) or 1.0

    def times(v: Floats) -> Floats:
        step = 1e-5 * size / (float(np.abs(v).max()) or 1.0)
        change = terms.gradient(z + step * v) - terms.gradient(z - step * v)
        return change / (2 * step) + ridge * v

    return times


class Hessian:
    """Q + the sum of A' W A on `entries`, as products. `exact` may replace each diagonal W."""

    def __init__(
        self,
        problem: Composite,
        weights: list[Floats],
        entries: Indices,
        exact: list[Operator] | None = None,
    ) -> None:
        self._matrices = [loss.matrix.take(entries) for loss in problem.losses]
        self._curvatures = exact or [w.__mul__ for w in weights]
        self._Q: Any = None if problem.Q is None else principal(problem.Q, entries)
        self.diagonal = np.zeros(len(entries)) + part(problem.Q_diagonal, entries)
        for matrix, w in zip(self._matrices, weights, strict=True):
            self.diagonal += weighted_squares(matrix, w)
        self.cost = 3e4 + 10 * len(entries) + (0 if self._Q is None else self._Q.size)
        for matrix in self._matrices:
            self.cost += 2 * matrix.pass_cost + (40 if exact else 2) * matrix.shape[0]

    def __matmul__(self, d: Floats) -> Floats:
        total = np.zeros(len(d)) if self._Q is None else self._Q @ d
        for matrix, curvature in zip(self._matrices, self._curvatures, strict=True):
            total += matrix.rmatvec(curvature(matrix.matvec(d)))
        return total
