from cdframe._types import Floats
from cdframe.engine._state import State
from cdframe.engine._watch import Watch

class Metric:
    curvatures: Floats
    def __init__(self, state: State, diagonal: Floats, flat: Floats, watch: Watch) -> None: ...
