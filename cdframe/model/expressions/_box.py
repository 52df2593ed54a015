"""Bounds on single entries of the variables, which g can hold as one box."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cdframe.base._types import Indices, Mask
from cdframe.model.expressions._constraint import Bounds
from cdframe.model.expressions._dual import Dual
from cdframe.model.expressions._numbers import Numbers
from cdframe.model.expressions._order import Order


class Box:
    """The tightest bounds on each entry that is `free`. The `rest` of the constraints need h.

    With `repeats`, it also takes a constraint that names an entry more than once.
    """

    def __init__(self, constraints: Sequence[Bounds], order: Order, free: Mask, repeats: bool):
        self.lower, self.upper = np.full(order.size, -np.inf), np.full(order.size, np.inf)
        self.rest: list[Bounds] = []
        self._duals: list[tuple[Indices, tuple[Numbers, Numbers], Dual]] = []
        pieces = (bounds.form.selection if repeats else bounds.form.plain for bounds in constraints)
        places = [piece and order.of(piece) for piece in pieces]
        for bounds, at in zip(constraints, places, strict=True):
            if at is not None:
                lower, upper = ends = bounds.on_entries()
                np.maximum.at(self.lower, at, lower)
                np.minimum.at(self.upper, at, upper)
                if dual := bounds.dual and bounds.dual.unscaled(bounds.form.pieces[0].scale):
                    self._duals.append((at, ends, dual))
        # Bounds may cross by rounding alone, so those that do go to h, where the tolerance decides.
        unfit = ~free | (self.lower > self.upper)
        self.drop(unfit)
        for bounds, at in zip(constraints, places, strict=True):
            if at is None:
                self.rest.append(bounds)
            elif len(rows := unfit[at].nonzero()[0]):
                self.rest.append(bounds.rows(rows))

    def bounded(self) -> Mask:
        return (self.lower > -np.inf) | (self.upper < np.inf)

    def drop(self, entries: Indices | Mask) -> None:
        self.lower[entries], self.upper[entries] = -np.inf, np.inf

    def duals(self) -> Iterator[tuple[Indices, Dual]]:
        """Entries, with the dual of their bounds on one side. Of equal bounds, the first counts."""
        for side, tightest in enumerate([self.lower, self.upper]):
            untaken = np.isfinite(tightest)
            for at, ends, dual in self._duals:
                if len(rows := (untaken[at] & (ends[side] == tightest[at])).nonzero()[0]):
                    entries, firsts = np.unique(at[rows], return_index=True)
                    untaken[entries] = False
                    own = dual.rows(rows[firsts])
                    yield entries, own._replace(below=0.0) if side else own._replace(above=0.0)
