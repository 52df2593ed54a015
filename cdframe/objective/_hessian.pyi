from collections.abc import Sequence

from cdframe.base._types import Floats, Indices
from cdframe.objective._composite import Composite
from cdframe.objective._curvature import Curvature

def product_cost(problem: Composite, size: int) -> float: ...
def has_outputs(problem: Composite) -> bool: ...

class Hessian:
    cost: float
    def __init__(
        self,
        problem: Composite,
        curvatures: Sequence[Curvature],
        entries: Indices | None = None,
        negligible: float = 0.0,
    ) -> None: ...
    @staticmethod
    def weighted(
        problem: Composite, weights: Sequence[Floats], entries: Indices | None = None
    ) -> Hessian: ...
    @property
    def diagonal(self) -> Floats: ...
    def __matmul__(self, d: Floats) -> Floats: ...
    def column(self, j: int) -> Floats: ...
    def dense(self, single: bool = False) -> Floats: ...
