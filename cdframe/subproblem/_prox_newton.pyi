from cdframe.base._types import Indices
from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import Budget
from cdframe.subproblem._quadratic_model import InnerTolerance

class SolverHistory:
    @property
    def factored(self) -> bool: ...
    def forget_factors(self) -> None: ...

class ProxNewton:
    problem: Composite
    def __init__(
        self,
        problem: Composite,
        seed: int,
        history: SolverHistory | None = None,
        keys: Indices | None = None,
    ) -> None: ...
    def descend(
        self, point: Point, goal: InnerTolerance, budget: Budget, max_steps: int = 10_000
    ) -> Point: ...
