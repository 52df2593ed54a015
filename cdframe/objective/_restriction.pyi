from cdframe.base._types import Floats, Indices
from cdframe.objective._composite import Composite, Point

class Restriction:
    problem: Composite
    start: Point
    def __init__(
        self, whole: Composite, point: Point, pieces: Indices, like: Restriction | None = None
    ) -> None: ...
    def lift(self, values: Floats | Point) -> Point: ...
    def with_constant(self, objective: float) -> tuple[Composite, Point]: ...
