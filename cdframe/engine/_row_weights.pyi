from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.engine._columns import Columns

def has_rank_one_form(terms: Terms, gradient: Floats, diagonal: Floats) -> bool: ...

class RowWeights:
    diagonal: Floats
    gradient: Floats | None
    ridge: Floats | None
    def __init__(
        self,
        size: int,
        diagonal: Floats,
        terms: Terms | None = None,
        gradient: Floats | None = None,
        ridge: Floats | None = None,
    ) -> None: ...
    def within(self, outputs: int) -> bool: ...
    def times(self, v: Floats) -> Floats: ...
    def between(
        self, rows: Columns, negligible: float, v: Floats, first: int, last: int
    ) -> Floats: ...
