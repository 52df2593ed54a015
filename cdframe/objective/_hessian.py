"""The smooth part's Hessian on some variables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.matrix._square import principal
from cdframe.objective._composite import Composite, part
from cdframe.objective._curvature import Curvature
from cdframe.objective._loss import weighted_squares
from cdframe.runtime._costs import PRODUCT_OVERHEAD, VECTOR_ENTRY_COST


class Hessian:
    """Q + the sum of A' W A on `entries`, or on all, as products. Each loss has one W."""

    def __init__(
        self, problem: Composite, curvatures: Sequence[Curvature], entries: Indices | None = None
    ) -> None:
        entries = np.arange(problem.g.size) if entries is None else entries
        self._losses = [
            (loss.matrix.take(entries), W)
            for loss, W in zip(problem.losses, curvatures, strict=True)
        ]
        self._Q: Any = None if problem.Q is None else principal(problem.Q, entries)
        self._Q_diagonal = np.zeros(len(entries)) + part(problem.Q_diagonal, entries)
        self.cost = PRODUCT_OVERHEAD + VECTOR_ENTRY_COST * len(entries)
        self.cost += 0 if self._Q is None else self._Q.size
        self.cost += sum(2 * A.pass_cost + W.entry_cost * A.shape[0] for A, W in self._losses)

    @classmethod
    def weighted(
        cls, problem: Composite, weights: Sequence[Floats], entries: Indices | None = None
    ) -> Hessian:
        """With diagonal matrices W."""
        return cls(problem, [Curvature(w) for w in weights], entries)

    @cached_property
    def diagonal(self) -> Floats:
        """It leaves out what a W has beside its own diagonal."""
        return sum((weighted_squares(A, W.diagonal) for A, W in self._losses), self._Q_diagonal)

    def __matmul__(self, d: Floats) -> Floats:
        total = np.zeros(len(d)) if self._Q is None else self._Q @ d
        for A, W in self._losses:
            total += A.rmatvec(W.times(A.matvec(d)))
        return total
