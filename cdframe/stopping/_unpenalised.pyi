from cdframe.base._types import Indices
from cdframe.objective._composite import Composite, Point

FEW_UNPENALISED: int

class Unpenalised:
    pieces: Indices
    flat: bool
    def __init__(self, problem: Composite, pieces: Indices) -> None: ...
    @staticmethod
    def few_of(problem: Composite) -> Unpenalised | None: ...
    def minimise(self, problem: Composite, point: Point) -> tuple[Point, bool]: ...
