from typing import NamedTuple

from cdframe.base._types import Mask
from cdframe.objective._prox_gradient import Candidates

class Bound(NamedTuple):
    gap: float
    scale: float

NO_BOUND: Bound

def dual_bound(
    c: Candidates, exempt: Mask | None = None, scale: float = 1.0, wanted: float = ...
) -> Bound: ...
