"""A smooth function plus a separable one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats, Indices
from cdframe.matrix import Matrix
from cdframe.matrix._square import principal
from cdframe.objective._curvature import Curvature
from cdframe.objective._loss import Loss, LossValue, weighted_squares
from cdframe.objective._parts import Parts
from cdframe.runtime._costs import VECTOR_ENTRY_COST

_TALL = 100  # nominal nanoseconds a column, from which a gradient is small beside the matrix
_Q_ROUNDOFF = 16 * EPS  # of each of the products in x'Qx


class NegativeCurvature(ValueError):
    """Q is indefinite, which the cheap test of a large matrix had missed."""


def part(vector: Floats, index: Indices) -> Floats:
    """Index a vector that may hold one shared value."""
    return vector if len(vector) == 1 else vector[index]


class Point(NamedTuple):
    """A point with the products and values that belong to it. Its arrays are never changed."""

    x: Floats
    loss_values: tuple[LossValue, ...]
    Qx: Floats | None
    xQx: float
    smooth: float
    penalty: float

    @property
    def objective(self) -> float:
        return self.smooth + self.penalty

    @property
    def curvatures(self) -> list[Floats]:
        """The diagonal of each loss's Hessian."""
        return [at_z.curvature for at_z in self.loss_values]


@dataclass(eq=False)
class Composite:
    """constant + x'Qx / 2 + q'x + the losses + g(x)."""

    losses: tuple[Loss, ...]
    Q: Matrix | None
    Q_diagonal: Floats  # of length one without Q
    q: Floats  # of length one if all entries share it
    g: Terms
    g_vanishes: bool  # every piece of g is zero at zero
    constant: float = 0.0

    @classmethod
    def of(cls, parts: Parts) -> Composite:
        losses = () if parts.f is None else (Loss.of(parts.f.matrix, parts.f.terms),)
        diagonal = np.zeros(1) if parts.Q is None else parts.Q.data.diagonal().astype(np.float64)
        g = parts.g.take(np.arange(1)) if parts.g.uniform else parts.g
        return cls(
            losses, parts.Q, diagonal, parts.q, parts.g, not g.values(np.zeros(g.size)).any()
        )

    def __post_init__(self) -> None:
        self.quadratic = all(loss.fixed_curvature is not None for loss in self.losses)
        self.matrices = [loss.matrix for loss in self.losses] + ([self.Q] if self.Q else [])
        # The nominal nanoseconds of one gradient.
        self.pass_cost = (
            sum(matrix.pass_cost for matrix in self.matrices) + VECTOR_ENTRY_COST * self.g.size
        )
        self._last_gradient: tuple[Point, Floats] | None = None
        self.has_q = len(self.q) > 1 or self.q[0] != 0

    def workable(self, pieces: Indices) -> bool:
        """Whether the matrices have room for a working set of these pieces."""
        limited = [loss.matrix for loss in self.losses if loss.matrix.room < np.inf]
        return all(matrix.workable(self.g.entries(pieces)) for matrix in limited)

    def linear_value(self, x: Floats) -> float:
        if len(self.q) > 1:
            return float(self.q @ x)
        return float(self.q[0] * x.sum()) if self.has_q else 0.0

    def diagonal_form(self, x: Floats) -> float:
        """x' diag(Q) x, which is the size of the products that cancel in x'Qx."""
        return 0.0 if self.Q is None else float((self.Q_diagonal * x) @ x)

    def at(
        self,
        x: Floats,
        loss_values: tuple[LossValue, ...] | None = None,
        penalty: float | None = None,
    ) -> Point:
        if loss_values is None:
            loss_values = tuple(LossValue.of(loss, loss.argument(x)) for loss in self.losses)
        Qx = None if self.Q is None else self.Q.matvec(x)
        xQx = 0.0 if Qx is None else float(x @ Qx)
        if xQx < 0 and xQx < -_Q_ROUNDOFF * len(x) ** 0.5 * self.diagonal_form(x):
            raise NegativeCurvature(
                "Q is not positive semidefinite: the solve met negative curvature"
            )
        smooth = (
            self.constant + xQx / 2 + self.linear_value(x) + sum(at_z.value for at_z in loss_values)
        )
        return Point(
            x, loss_values, Qx, xQx, smooth, self.g.value(x) if penalty is None else penalty
        )

    def curvatures(self, point: Point) -> list[Curvature]:
        """The whole second derivative of each loss."""
        pairs = zip(self.losses, point.loss_values, strict=True)
        return [Curvature.of(loss.terms, at_z.z, at_z.curvature) for loss, at_z in pairs]

    def gradient(self, point: Point) -> Floats:
        """The gradient of the smooth part: one full pass. The caller must not change it."""
        if self._last_gradient is not None and self._last_gradient[0] is point:
            return self._last_gradient[1]
        terms = [
            loss.matrix.rmatvec(at_z.gradient)
            for loss, at_z in zip(self.losses, point.loss_values, strict=True)
        ]
        total = terms.pop() if terms else np.zeros(self.g.size)
        for term in (*terms, point.Qx, self.q if self.has_q else None):
            if term is not None:
                total += term
        if self.pass_cost > _TALL * self.g.size:  # the check and the Gram route both ask for it
            self._last_gradient = point, total
        return total

    def diagonal(self, weights: list[Floats]) -> Floats:
        """The Hessian's diagonal, given each loss's curvature."""
        total = np.zeros(self.g.size) + self.Q_diagonal
        for loss, w in zip(self.losses, weights, strict=True):
            total += weighted_squares(loss.matrix, w)
        return total

    def hessian(self, weights: list[Floats], entries: Indices, keep: bool = False) -> Floats:
        """The Hessian on some variables, as a dense array that the caller must not change.

        With `keep`, later calls within these variables cost nothing for a quadratic loss.
        """
        pairs = zip(self.losses, weights, strict=True)
        parts = [loss.take(entries, None).gram(w, keep) for loss, w in pairs]
        if self.Q is not None:
            Q = principal(self.Q, entries)
            parts.append(np.asarray(Q if isinstance(Q, np.ndarray) else Q.toarray(), np.float64))
        return reduce(np.add, parts) if parts else np.zeros((len(entries),) * 2)
