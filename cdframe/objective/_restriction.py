"""A problem in some of its pieces, with the others held where they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.matrix import StoredMatrix
from cdframe.matrix._square import principal
from cdframe.objective._composite import Composite, Point, part


def restricted(whole: Composite, pieces: Indices, rest: Floats | None = None) -> Composite:
    """The problem in these pieces. `rest` has the other variables, unless they are zero."""
    entries = whole.g.entries(pieces)
    losses = tuple(
        loss.take(entries, loss.offset if rest is None else loss.argument(rest))
        for loss in whole.losses
    )
    Q, q = None, part(whole.q, entries)
    if whole.Q is not None:
        Q = StoredMatrix.trusted(principal(whole.Q, entries))
        q = q if rest is None else q + whole.Q.take(entries).rmatvec(rest)
    diagonal = part(whole.Q_diagonal, entries)
    return Composite(losses, Q, diagonal, q, whole.g.take(pieces), whole.g_vanishes)


class Restriction:
    """`problem` and `start` are the smaller problem and the point in it. Their objectives differ
    from the whole problem's by a constant."""

    def __init__(self, whole: Composite, point: Point, pieces: Indices) -> None:
        self._whole, self._x = whole, point.x
        self.problem, self.start, self._rest_is_free = whole, point, True
        if len(pieces) == whole.g.count:
            return
        self._entries = entries = whole.g.entries(pieces)
        x, rest = point.x[entries], None
        if np.count_nonzero(x) < np.count_nonzero(point.x != 0):
            rest = point.x.copy()
            rest[entries] = 0
        self.problem = restricted(whole, pieces, rest)
        self.start = self.problem.at(x, point.loss_values)
        self._rest_is_free = rest is None and whole.g_vanishes

    def lift(self, values: Floats | Point) -> Point:
        """The whole problem's point with these values in the pieces."""
        point = values if isinstance(values, Point) else self.problem.at(values)
        if self.problem is self._whole:
            return point
        x = self._x.copy()
        x[self._entries] = point.x
        return self._whole.at(x, point.loss_values, point.penalty if self._rest_is_free else None)

    def with_constant(self, objective: float) -> tuple[Composite, Point]:
        """The problem and its start, shifted so that the start has this objective."""
        shift = objective - self.start.objective
        return (
            replace(self.problem, constant=self.problem.constant + shift),
            self.start._replace(smooth=self.start.smooth + shift),
        )
