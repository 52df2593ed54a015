"""Bounds on an affine form."""

from __future__ import annotations

import numpy as np

from cdframe._types import Indices
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._piece import Numbers, pick
from cdframe.model.expressions._symbolic import Symbolic


class Constraint(Symbolic):
    """lower <= form <= upper, entry by entry. The form's offset is moved into the bounds."""

    def __init__(self, form: Form, lower: Numbers, upper: Numbers) -> None:
        self.form = form._replace(offset=0.0)
        self.lower, self.upper = lower - form.offset, upper - form.offset
        if np.any(self.lower == np.inf) or np.any(self.upper == -np.inf):
            raise ValueError("the bound can never hold: it asks for >= inf or <= -inf")

    def rows(self, chosen: Indices) -> Constraint:
        lower, upper = pick(self.lower, chosen), pick(self.upper, chosen)
        return Constraint(self.form.rows(chosen), lower, upper)

    def __repr__(self) -> str:
        return f"<constraint on {self.form.size} {'entry' if self.form.size == 1 else 'entries'}>"
