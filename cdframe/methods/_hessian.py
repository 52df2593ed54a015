"""The smooth part's Hessian on some variables, and the systems that Newton steps solve with it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from cdframe._types import Floats, Indices
from cdframe.atoms._terms import Terms
from cdframe.matrix._square import principal
from cdframe.methods._composite import Composite, part, weighted_squares
from cdframe.methods._envelope import Envelope
from cdframe.methods._run import Budget

Operator: TypeAlias = Callable[[Floats], Floats]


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


def conjugate_gradient(
    system: Operator,
    precondition: Operator,
    target: Floats,
    fall: float,
    cost: float,
    budget: Budget,
) -> Floats:
    """Solve until the squared residual has fallen by `fall`, or the budget is spent."""
    solution, residual = np.zeros(len(target)), target.copy()
    direction = precondition(residual)
    first = size = reach = float(residual @ direction)
    while size > fall * first:
        image = system(direction)
        budget.watch.charge(cost)
        bend = float(direction @ image)
        # A floor for directions without curvature, along which only a kink ends the step.
        length = size / max(bend, 1e-10 * reach)
        if not math.isfinite(length):
            break
        solution += length * direction
        if budget.spent or length * bend < size / 2:
            break
        residual -= length * image
        scaled = precondition(residual)
        previous, size = size, float(residual @ scaled)
        direction = scaled + size / previous * direction
        reach = size + (size / previous) ** 2 * reach  # its squared length, as preconditioned
    return solution


def factorise(system: Floats, scale: Floats, ridge: float, attempts: int = 4) -> Floats | None:
    """Overwrite `system` with its upper Cholesky factor, at the least ridge that gives one."""
    for _ in range(attempts):
        system.flat[:: len(scale) + 1] += ridge * scale
        try:
            system[...] = np.linalg.cholesky(system).T
        except np.linalg.LinAlgError:
            ridge *= 100
        else:
            return system
    return None
