from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import Budget
from cdframe.subproblem._quadratic_model import InnerTolerance

class ProxNewton:
    def __init__(self, problem: Composite, seed: int) -> None: ...
    def descend(
        self, point: Point, goal: InnerTolerance, budget: Budget, max_steps: int = 10_000
    ) -> Point: ...
