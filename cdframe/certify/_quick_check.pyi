from cdframe.base._types import Floats
from cdframe.certify._measures import Measures
from cdframe.certify._unpenalised import Unpenalised
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import Candidates

def quick_check(
    problem: Composite, point: Point, gradient: Floats | None, free: Unpenalised | None, tol: float
) -> tuple[Candidates, Measures]: ...
