from cdframe._types import Floats, Indices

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
