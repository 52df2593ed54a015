from cdframe.base._types import Floats
from cdframe.engine._anderson import Anderson
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Selection
from cdframe.engine._state import State
from cdframe.runtime._clock import WorkClock

class Descent:
    subgradients: Floats
    updates: int
    moved: int
    change: float
    def __init__(
        self,
        state: State,
        metric: Metric,
        selection: Selection,
        anderson: Anderson | None,
        clock: WorkClock,
        eager: bool,
        dual: bool = False,
    ) -> None: ...
    def run(self, goal: float, updates: float, work: float) -> bool: ...
