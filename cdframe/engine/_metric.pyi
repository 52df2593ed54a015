from cdframe._types import Floats, Mask
from cdframe.engine._state import State
from cdframe.engine._watch import Watch

class Metric:
    curvatures: Floats
    curved: Mask
    has_flat: bool
    def __init__(self, state: State, diagonal: Floats, watch: Watch) -> None: ...
    def lend(self, curvatures: Floats) -> None: ...
