from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.objective._composite import Composite, Point

STRETCH: float

class Candidates:
    problem: Composite
    point: Point
    g: Terms
    full_gradient: Floats
    pieces: Indices
    entries: Indices
    x: Floats
    gradient: Floats
    q: Floats
    def __init__(
        self, problem: Composite, point: Point, gradient: Floats | None = None
    ) -> None: ...
    def marks(self, pieces: Indices) -> Mask: ...

class ProxGradient(Candidates):
    curvature: Floats
    stepped: Floats
    residual: Floats
    scores: Floats
    violation: float
    def __init__(
        self,
        problem: Composite,
        point: Point,
        gradient: Floats | None = None,
        careful: bool = False,
    ) -> None: ...
    def step(self, gradient: Floats) -> Floats: ...
    def estimate(self) -> float: ...
    def at_kink(self) -> Mask: ...
    def priority(self) -> Floats: ...
