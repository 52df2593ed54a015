from cdframe._types import Floats, Indices
from cdframe.atoms._terms import Terms

def live_pieces(
    g: Terms, first: int, end: int, x: Floats, gradient: Floats, q: Floats, stretch: float
) -> Indices: ...
def is_zero(v: Floats) -> bool: ...
