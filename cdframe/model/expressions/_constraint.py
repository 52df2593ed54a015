"""Constraints, and the bounds on an affine form that most of them are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Indices
from cdframe.model.expressions._constants import Shape
from cdframe.model.expressions._dual import Dual
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, any_of, pick
from cdframe.model.expressions._symbolic import Symbolic
from cdframe.model.expressions._term import Term


class ImpossibleBound(ValueError):
    """A bound is infinite on the wrong side, so no point meets it."""


class Bounds(NamedTuple):
    """lower <= form <= upper, entry by entry. The form has no offset."""

    form: Form
    lower: Numbers
    upper: Numbers
    dual: Dual | None = None

    @classmethod
    def on(cls, form: Form, lower: Numbers, upper: Numbers, dual: Dual | None = None) -> Bounds:
        """For a form with any offset, which is moved into the bounds."""
        lower, upper = lower - form.offset, upper - form.offset
        _require_possible(lower, upper)
        return cls(Form(form.size, form.pieces), lower, upper, dual)

    def on_entries(self) -> tuple[Numbers, Numbers]:
        """For a selection, the lower and upper bounds on its entries of the variable."""
        scale = self.form.pieces[0].scale
        with np.errstate(over="ignore"):
            ends = np.divide(self.lower, scale), np.divide(self.upper, scale)
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        _require_possible(lower, upper)
        return lower, upper

    def rows(self, chosen: Indices) -> Bounds:
        lower, upper = pick(self.lower, chosen), pick(self.upper, chosen)
        return Bounds(self.form.rows(chosen), lower, upper, self.dual and self.dual.rows(chosen))


def _require_possible(lower: Numbers, upper: Numbers) -> None:
    if any_of(lower == math.inf) or any_of(upper == -math.inf):
        raise ImpossibleBound("the bound can never hold: in float64, it asks for >= inf or <= -inf")


Part = Bounds | Term  # a term is an indicator, or has no weight


class Constraint(Symbolic):
    """A comparison, to be passed to `minimize`. The duals of its parts have its key."""

    def __init__(self, key: str, shape: Shape, parts: list[Part]) -> None:
        self._key, self._shape, self._parts = key, shape, parts

    def __repr__(self) -> str:
        size = math.prod(self._shape)
        return f"<constraint on {size} {'entry' if size == 1 else 'entries'}>"


def membership(key: str, sets: list[Term]) -> Constraint:
    """Indicator terms, whose multipliers are those of their entries in a row."""
    parts: list[Part] = []
    size = 0
    for term in sets:
        parts.append(term._replace(dual=Dual(key, size + np.arange(term.form.size)).signed(1.0)))
        size += term.form.size
    return Constraint(key, (size,), parts)
