"""Where the constraints of a placed problem find their multipliers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from cdframe.base._types import Indices
from cdframe.model._multipliers import Rows
from cdframe.model.expressions._dual import Dual
from cdframe.model.expressions._numbers import Numbers, any_of, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._placement import Placement


def dual_rows(placed: Placement, before: Mapping[str, Indices], order: Order) -> Iterator[Rows]:
    """The variables were at the places `before` when they were placed, and are now in `order`."""
    first = 0
    for term in placed.h:
        if term.dual is not None:
            yield slice(first, first + term.form.size), 0.0, *term.dual
        first += term.form.size
    for term in placed.g:
        if term.dual is not None:
            piece = term.form.pieces[0]
            yield first + order.of(piece), 0.0, *_of_entries(term.dual, piece.scale)
    untaken = placed.lower.copy(), placed.upper.copy()  # of equal bounds, the first takes it
    for bounds in placed.in_box:
        assert bounds.dual is not None
        piece = bounds.form.pieces[0]
        at, dual = before[piece.unknown.key][piece.columns], _of_entries(bounds.dual, piece.scale)
        shares = []
        for own, side, share in zip(bounds.on_entries(), untaken, dual[2:4], strict=True):
            tight = np.isfinite(own) & (own == side[at])
            side[at[tight]] = np.nan
            shares.append(shrunk(np.where(tight, share, 0.0)))
        yield first + order.of(piece), shrunk(placed.slopes[at]), *dual[:2], *shares, dual.norm


def _of_entries(dual: Dual, scale: Numbers) -> Dual:
    """For the multipliers of a plain form's entries of the variable, in place of its own."""
    if any_of(turned := scale < 0):
        below, above = dual.below, dual.above
        dual = dual._replace(
            below=np.where(turned, above, below), above=np.where(turned, below, above)
        )
    return dual.times(1 / np.abs(scale))
