"""Bounds on an affine form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import Indices
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, pick
from cdframe.model.expressions._symbolic import Symbolic


class Bounds(NamedTuple):
    """lower <= form <= upper, entry by entry. The form has no offset."""

    form: Form
    lower: Numbers
    upper: Numbers

    @classmethod
    def on(cls, form: Form, lower: Numbers, upper: Numbers) -> Bounds:
        """For a form with any offset, which is moved into the bounds."""
        lower, upper = lower - form.offset, upper - form.offset
        _require_possible(lower, upper)
        return cls(form._replace(offset=0.0), lower, upper)

    def on_entries(self) -> tuple[Numbers, Numbers]:
        """For a plain form, the lower and upper bounds on its entries of the variable."""
        scale = self.form.pieces[0].scale
        with np.errstate(over="ignore"):
            ends = np.divide(self.lower, scale), np.divide(self.upper, scale)
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        _require_possible(lower, upper)
        return lower, upper

    def rows(self, chosen: Indices) -> Bounds:
        return Bounds(self.form.rows(chosen), pick(self.lower, chosen), pick(self.upper, chosen))


def _require_possible(lower: Numbers, upper: Numbers) -> None:
    if np.any(lower == np.inf) or np.any(upper == -np.inf):
        raise ValueError("the bound can never hold: in float64, it asks for >= inf or <= -inf")


class Constraint(Symbolic):
    """A comparison of affine expressions, to be passed to `minimize`."""

    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds

    def __repr__(self) -> str:
        size = self._bounds.form.size
        return f"<constraint on {size} {'entry' if size == 1 else 'entries'}>"
