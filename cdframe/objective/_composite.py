"""A smooth function plus a separable one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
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

_ZERO = np.zeros(1)
_TALL = 100  # nominal nanoseconds a column, from which a gradient is small beside the matrix
_SHORT = 10_000  # entries, up to which a gradient is small in any case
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
    origin: Floats | None = None  # if given, the smooth part is a model in x - origin

    @classmethod
    def of(cls, parts: Parts) -> Composite:
        losses = (
            ()
            if parts.f is None
            else (Loss.of(parts.f.matrix, parts.f.terms)._replace(anchor=parts.anchor),)
        )
        diagonal = np.zeros(1) if parts.Q is None else parts.Q.data.diagonal().astype(np.float64)
        g = parts.g.take(np.arange(1)) if parts.g.uniform else parts.g
        return cls(
            losses, parts.Q, diagonal, parts.q, parts.g, not g.values(np.zeros(g.size)).any()
        )

    def __post_init__(self) -> None:
        self.quadratic, self.matrices, self.unanchored_q = True, [], self.q
        # The nominal nanoseconds of one gradient, and of a product with the losses' curvatures.
        self.pass_cost, self.curvature_cost = VECTOR_ENTRY_COST * self.g.size, 0.0
        for loss in self.losses:
            self.quadratic &= loss.fixed_curvature is not None
            self.matrices.append(loss.matrix)
            self.curvature_cost += loss.matrix.shape[0] * (1 if loss.terms.widest == 1 else 3)
            self.unanchored_q = self.q if loss.anchor is None else _ZERO
        self.matrices += [self.Q] if self.Q else []
        for matrix in self.matrices:
            self.pass_cost += matrix.pass_cost
        self._last_gradient: tuple[Point, Floats] | None = None
        self.has_q = len(self.q) > 1 or bool(self.q[0])

    def with_g(self, g: Terms) -> Composite:
        """For other weights of g."""
        other = object.__new__(Composite)
        vars(other).update(vars(self), g=g, _last_gradient=None)
        return other

    def workable(self, pieces: Indices) -> bool:
        """Whether the matrices have room for a working set of these pieces."""
        for loss in self.losses:
            if loss.matrix.room < np.inf and not loss.matrix.workable(self.g.entries(pieces)):
                return False
        return True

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
            loss_values = tuple([LossValue.of(loss, loss.argument(x)) for loss in self.losses])
        d = x if self.origin is None else x - self.origin
        Qx = None if self.Q is None else self.Q.matvec(d)
        xQx = 0.0 if Qx is None else float(d @ Qx)
        if xQx < 0 and d is x and xQx < -_Q_ROUNDOFF * len(x) ** 0.5 * self.diagonal_form(x):
            raise NegativeCurvature(
                "Q is not positive semidefinite: the solve met negative curvature"
            )
        smooth = self.constant + xQx / 2 + self.linear_value(d)
        for at_z in loss_values:
            smooth += at_z.value
        return Point(
            x, loss_values, Qx, xQx, smooth, self.g.value(x) if penalty is None else penalty
        )

    def curvatures(self, point: Point, floors: Sequence[Floats | None] = ()) -> list[Curvature]:
        """The whole second derivative of each loss, raised to its floor."""
        rows = zip_longest(self.losses, point.loss_values, floors)
        return [Curvature.of(loss.terms, at_z, floor) for loss, at_z, floor in rows]

    def gradient(self, point: Point) -> Floats:
        """The gradient of the smooth part: one full pass. The caller must not change it."""
        if self._last_gradient is not None and self._last_gradient[0] is point:
            return self._last_gradient[1]
        total = None
        for loss, at_z in zip(self.losses, point.loss_values, strict=False):
            term = loss.matrix.rmatvec(at_z.gradient)
            total = term if total is None else total + term
        if point.Qx is not None:
            total = point.Qx.copy() if total is None else total + point.Qx
        total = np.zeros(self.g.size) if total is None else total
        if self.has_q:
            total += self.q
        if self.g.size < _SHORT or self.pass_cost > _TALL * self.g.size:  # it is asked for again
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
        parts = [loss.gram(w, entries, keep) for loss, w in pairs]
        if self.Q is not None:
            Q = principal(self.Q, entries)
            parts.append(np.asarray(Q if isinstance(Q, np.ndarray) else Q.toarray(), np.float64))
        return reduce(np.add, parts) if parts else np.zeros((len(entries),) * 2)
