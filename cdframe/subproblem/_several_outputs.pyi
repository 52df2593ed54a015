from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.subproblem._quadratic_model import InnerTolerance

class SeveralOutputs:
    @staticmethod
    def suiting(problem: Composite, clock: WorkClock) -> SeveralOutputs | None: ...
    def descend(
        self,
        problem: Composite,
        point: Point,
        goal: InnerTolerance,
        budget: Budget,
        patience: float,
    ) -> tuple[Floats, bool]: ...
