from cdframe._types import Floats, Mask
from cdframe.engine._state import State
from cdframe.engine._watch import Watch

class Metric:
    curvatures: Floats
    curved: Mask
    def __init__(self, state: State, diagonal: Floats, flat: Floats, watch: Watch) -> None: ...
