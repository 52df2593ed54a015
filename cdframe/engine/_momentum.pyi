from cdframe.base._types import Floats
from cdframe.engine._coupling import Coupling
from cdframe.engine._selection import Selection
from cdframe.engine._state import State
from cdframe.runtime._clock import WorkClock

class Momentum:
    weight: float
    def __init__(
        self, base: State, lead: State, selection: Selection, clock: WorkClock, curvatures: Floats
    ) -> None: ...
    def run(self, updates: int) -> int: ...

class Accelerated(Momentum): ...

class Smart(Momentum):
    sharpness: float
    def couple(
        self, coupling: Coupling, coupled: Floats, sigma: Floats, centre: Floats, residual: Floats
    ) -> None: ...
