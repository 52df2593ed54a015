from collections.abc import Callable

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices

class Face:
    violation: float
    roundoff: float
    gap: float
    entries: Indices
    residual: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    scales: Floats
    blocks: None
    left_out: int
    smooth: bool
    def __init__(
        self, g: Terms, x: Floats, gradient: Floats, q: Floats, diagonal: Floats
    ) -> None: ...
    def describe(self, most_leaving: Callable[[int], int]) -> None: ...
    def moved(self, d: Floats) -> Floats: ...
