"""A smooth term of a matrix times x, and its value at one argument."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.engine._scan import is_constant, mean
from cdframe.matrix import Matrix
from cdframe.objective._envelope import Envelope
from cdframe.objective._gram_memo import GramMemo
from cdframe.objective._parts import Mapped


def weighted_squares(matrix: Matrix, weights: Floats) -> Floats:
    return weights[0] * matrix.squares() if len(weights) == 1 else matrix.squares(weights)


def weighted_gram(matrix: Matrix, weights: Floats) -> Floats:
    return weights[0] * matrix.gram(None) if len(weights) == 1 else matrix.gram(weights)


def shared_if_equal(vector: Floats) -> Floats:
    return vector[:1].copy() if is_constant(vector) else vector


class Loss(NamedTuple):
    """x -> terms(matrix @ x + offset)."""

    matrix: Matrix
    terms: Terms | Envelope
    offset: Floats | None
    fixed_curvature: Floats | None  # set when the terms are quadratic
    memo: GramMemo | None = None  # likewise
    counted_squares: Floats | None = None  # set when the rows' weights differ widely
    anchor: Floats | None = None  # a point in the conjugate's domain for which q = -matrix' anchor

    @classmethod
    def of(cls, matrix: Matrix, terms: Terms) -> Loss:
        counted = None
        if terms.weight.min() < 1e-4 * (top := terms.weight.max()):
            shares = terms.repeat(terms.weight / top)
            counted = matrix.squares(shares / shares.mean())
        if "quadratic" not in terms.atoms.traits:
            return cls(matrix, terms, None, None, None, counted)
        z = np.zeros(terms.size)
        curvature = shared_if_equal(terms.curvature(z, terms.gradient(z)))
        return cls(matrix, terms, None, curvature, GramMemo(), counted)

    @classmethod
    def augmenting(cls, h: Mapped, weight: Floats, y: Floats) -> Loss:
        """What h adds to the augmented Lagrangian, with these penalties and multipliers."""
        envelope = Envelope(h.terms, weight)
        return cls(h.matrix, envelope, y / envelope.row_weight, None)

    def take(self, entries: Indices, offset: Floats | None) -> Loss:
        matrix, memo = self.matrix.take(entries), self.memo and self.memo.take(entries)
        counted = None if self.counted_squares is None else self.counted_squares[entries]
        return Loss(matrix, self.terms, offset, self.fixed_curvature, memo, counted, self.anchor)

    def squares(self) -> Floats:
        """Of each column, by the rows' weights: a huge row that hardly counts must set no scale."""
        return self.matrix.squares() if self.counted_squares is None else self.counted_squares

    def summands(self, x: Floats) -> Floats:
        """The size of the products that each row adds up. It costs a pass."""
        return np.sqrt(self.matrix.row_squares(x * x))

    def knows_gram(self) -> bool:
        return self.memo is not None and self.memo.places(self.matrix.shape[1]) is not None

    def gram(self, weights: Floats, entries: Indices, keep: bool) -> Floats:
        """The Hessian on these entries, given the curvature. The caller must not change it."""
        memo = self.memo and self.memo.take(entries)
        if memo is None or (gram := memo.find(len(entries))) is None:
            gram = weighted_gram(self.matrix.take(entries), weights)
            if keep and memo:
                memo.keep(gram)
        return gram

    @property
    def atoms(self) -> Terms:
        """The terms of a loss of the user's problem, which is no envelope."""
        assert isinstance(self.terms, Terms)
        return self.terms

    def argument(self, x: Floats) -> Floats:
        z = self.matrix.matvec(x)
        return z if self.offset is None else z + self.offset


class LossValue(NamedTuple):
    """A loss at one argument z."""

    z: Floats
    value: float
    gradient: Floats
    curvature: Floats  # of length one if all rows share it

    @property
    def mean_curvature(self) -> float:
        return mean(self.curvature)

    @classmethod
    def of(cls, loss: Loss, z: Floats, value: float | None = None) -> LossValue:
        slope, curvature = loss.terms.gradient(z), loss.fixed_curvature
        if curvature is None:
            curvature = shared_if_equal(loss.terms.curvature(z, slope))
        return cls(z, loss.terms.value(z) if value is None else value, slope, curvature)
