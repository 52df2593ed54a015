from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices

def candidate_pieces(
    g: Terms, first: int, end: int, x: Floats, gradient: Floats, q: Floats, stretch: float
) -> Indices: ...
def is_zero(v: Floats) -> bool: ...
