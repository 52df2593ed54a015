from cdframe.base._types import Floats, Mask
from cdframe.engine._state import State
from cdframe.runtime._clock import WorkClock

class Metric:
    curvatures: Floats
    curved: Mask
    has_flat: bool
    def __init__(self, state: State, diagonal: Floats, clock: WorkClock) -> None: ...
    def lend(self, curvatures: Floats) -> None: ...
