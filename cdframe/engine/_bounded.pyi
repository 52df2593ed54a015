from cdframe.base._types import Floats, Indices

def solve_factored(factor: Floats, target: Floats) -> Floats: ...
def bounded_step(
    hessian: Floats,
    gradient: Floats,
    lower: Floats,
    upper: Floats,
    start: Indices,
    factor: Floats,
    ridges: Floats,
    max_pivots: int,
) -> Floats: ...
