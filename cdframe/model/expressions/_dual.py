"""What a constraint's multipliers are made of, wherever its rows end up."""

from __future__ import annotations

from typing import NamedTuple

from cdframe.base._types import Indices
from cdframe.model.expressions._numbers import Numbers, pick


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
