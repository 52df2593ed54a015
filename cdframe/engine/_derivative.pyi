from cdframe._types import Floats, Indices
from cdframe.atoms._terms import Terms

def prox_derivative_times(
    g: Terms, v: Floats, steps: Floats, matrix: Floats
) -> tuple[Indices, Floats]: ...
