from cdframe.base._types import Floats
from cdframe.engine._coupling import Coupling
from cdframe.engine._selection import Random
from cdframe.engine._state import State
from cdframe.runtime._clock import WorkClock

class PrimalDual:
    def __init__(
        self,
        state: State,
        coupling: Coupling,
        selection: Random,
        clock: WorkClock,
        tau: Floats,
        sigma: Floats,
        mean: Floats,
        residual: Floats,
    ) -> None: ...
    def run(self, updates: int) -> int: ...
