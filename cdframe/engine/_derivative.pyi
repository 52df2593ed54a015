from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats

PROX_PROBE: float

def prox_derivative_root(
    g: Terms, v: Floats, steps: Floats, matrix: Floats, out: Floats
) -> Floats: ...
