from cdframe.base._types import Indices
from cdframe.runtime._clock import WorkClock

def minimum_degree(edges: Indices, neighbours: Indices, clock: WorkClock) -> Indices | None: ...
