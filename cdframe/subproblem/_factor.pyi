from cdframe.base._types import Indices
from cdframe.linalg._cholesky import Cholesky
from cdframe.linalg._factorise import Precision
from cdframe.objective._composite import Composite
from cdframe.objective._curvature import Curvature
from cdframe.subproblem._block_face import BlockFace
from cdframe.subproblem._face import Face

def forming_cost(
    problem: Composite, size: int, entries: Indices | None = None, rough: bool = False
) -> float: ...
def update_cost(problem: Composite, size: int) -> float: ...

class Factor:
    cholesky: Cholesky
    exact: bool
    def changes(self, keys: Indices, entries: Indices) -> int: ...
    def form(
        self,
        problem: Composite,
        curvatures: list[Curvature],
        face: Face | BlockFace,
        keys: Indices,
        negligible: float,
        precision: Precision,
        rough: bool,
    ) -> None: ...
    def update(self, problem: Composite, face: Face) -> None: ...
