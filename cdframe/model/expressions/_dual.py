"""What a constraint's multipliers are made of, wherever its rows end up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import Indices
from cdframe.model.expressions._numbers import Numbers, any_of, pick
from cdframe.model.expressions._piece import new_key


class Dual(NamedTuple):
    """A row whose multiplier is y adds below * max(-y, 0) + above * max(y, 0) to its entry of the
    constraint's multipliers. With another `norm` than 1, an entry is that norm of its rows' parts.
    """

    key: str  # of the constraint
    entries: Indices
    below: Numbers = 1.0
    above: Numbers = 1.0
    norm: float = 1.0

    def rows(self, chosen: Indices) -> Dual:
        below, above = pick(self.below, chosen), pick(self.above, chosen)
        return Dual(self.key, self.entries[chosen], below, above, self.norm)

    def times(self, factor: Numbers) -> Dual:
        return Dual(self.key, self.entries, factor * self.below, factor * self.above, self.norm)

    def signed(self, factor: Numbers) -> Dual:
        """For parts that are factor * y, in the units of `above`."""
        return Dual(self.key, self.entries, -factor * self.above, factor * self.above)

    def unscaled(self, scale: Numbers) -> Dual:
        """For the multipliers of the entries v, where the rows are scale * v."""
        below, above = self.below, self.above
        if any_of(turned := scale < 0):
            below, above = np.where(turned, above, below), np.where(turned, below, above)
        return self._replace(below=below, above=above).times(1 / np.abs(scale))


def new_dual(size: int) -> Dual:
    """That of a new inequality."""
    return Dual(new_key(), np.arange(size))
