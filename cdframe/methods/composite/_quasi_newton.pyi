from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import Budget
from cdframe.stopping._unpenalised import Unpenalised

class QuasiNewton:
    arrived: bool
    @staticmethod
    def suiting(
        problem: Composite, free: Unpenalised | None, solves: int
    ) -> QuasiNewton | None: ...
    def descend(
        self, problem: Composite, point: Point, gradient: Floats, tol: float, budget: Budget
    ) -> Point: ...
