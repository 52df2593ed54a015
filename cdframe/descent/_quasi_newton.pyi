from cdframe.base._types import Floats
from cdframe.certify._unpenalised import Unpenalised
from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import Budget

class QuasiNewton:
    arrived: bool
    @staticmethod
    def suiting(
        problem: Composite, free: Unpenalised | None, solves: int
    ) -> QuasiNewton | None: ...
    def descend(
        self, problem: Composite, point: Point, gradient: Floats, tol: float, budget: Budget
    ) -> Point: ...
