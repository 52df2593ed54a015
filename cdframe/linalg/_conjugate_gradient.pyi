from collections.abc import Callable

from cdframe.base._types import Floats
from cdframe.runtime._clock import Budget

def conjugate_gradient(
    system: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    target: Floats,
    fall: float,
    cost: float,
    budget: Budget,
) -> Floats: ...
