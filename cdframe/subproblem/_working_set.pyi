from collections.abc import Callable

from cdframe.base._types import Indices, Mask
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.runtime._clock import Budget
from cdframe.subproblem._quadratic_model import InnerTolerance

def within_room(prox_gradient: ProxGradient, chosen: Mask, active: Mask) -> Mask: ...

class WorkingSet:
    def choose(self, prox_gradient: ProxGradient) -> tuple[Indices, float]: ...
    def descend(
        self,
        problem: Composite,
        point: Point,
        pieces: Indices,
        goal: InnerTolerance,
        budget: Budget,
        seed: Callable[[], int],
    ) -> Point: ...
