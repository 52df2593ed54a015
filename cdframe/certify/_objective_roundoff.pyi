from cdframe.base._types import Indices
from cdframe.objective._composite import Composite, Point

def term_size(problem: Composite, point: Point) -> float: ...
def objective_roundoff(
    problem: Composite, point: Point, support: Indices, size: float, harmless: float
) -> float: ...
