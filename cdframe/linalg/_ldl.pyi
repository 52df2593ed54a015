from cdframe.base._types import Floats, Indices
from cdframe.runtime._clock import WorkClock

class LDL:
    cost: float
    solving: float
    error: float
    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        signs: Floats,
        units: Floats,
        most: float,
        clock: WorkClock,
    ) -> None: ...
    def factorise(self, diagonal: Floats, values: Floats) -> bool: ...
    def solve(self, target: Floats, refined: bool = True) -> Floats: ...
