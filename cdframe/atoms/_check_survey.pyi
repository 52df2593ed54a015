from cdframe.atoms._check_pieces import Pieces
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.runtime._clock import WorkClock

ROUNDING: float
ACCURACY: float
SLACK: float

class Survey(Pieces):
    def __init__(
        self,
        table: Table,
        terms: Terms,
        clock: WorkClock,
        any_scale: bool = False,
        unit: float = 1,
        floor: float = 0,
    ) -> None: ...
    def at_points(self, rule: str, v: Floats, moves: Floats, seconds: Floats) -> None: ...
    def at_all_pieces(self, v: Floats) -> None: ...
    def around_some_pieces(self, v: Floats) -> None: ...
    def differences_at(self, v: Floats) -> None: ...
