from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Mask

def gap_at_scale(
    g: Terms, x: Floats, gradient: Floats, q: Floats, scale: float, exempt: Mask | None
) -> tuple[float, float]: ...
def fenchel_young_gap(f: Terms, z: Floats, duals: Floats) -> float: ...
