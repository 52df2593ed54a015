from cdframe.base._types import Floats
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.subproblem._quadratic_model import InnerTolerance

def repays_whole_rows(matrix: KroneckerMatrix) -> bool: ...
def sweeps_all_entries(problem: Composite) -> bool: ...

class SeveralOutputs:
    given_up: bool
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
