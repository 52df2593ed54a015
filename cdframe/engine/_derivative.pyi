from cdframe._types import Floats
from cdframe.atoms._terms import Terms

def prox_derivative_root(
    g: Terms, v: Floats, steps: Floats, matrix: Floats, out: Floats
) -> Floats: ...
