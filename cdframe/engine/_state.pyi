from collections.abc import Sequence
from typing import TypeAlias

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns

_Loss: TypeAlias = tuple[Columns, Floats, Floats] | tuple[Columns, Floats, Floats, Terms, Floats]

class State:
    pass_cost: float
    def __init__(
        self, g: Terms, x: Floats, linear: Floats, Q: Columns | None, losses: Sequence[_Loss]
    ) -> None: ...
    def gradient(self, entries: Indices) -> Floats: ...
    def move(self, entries: Indices, values: Floats) -> None: ...
