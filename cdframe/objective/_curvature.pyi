from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.engine._row_weights import RowWeights
from cdframe.objective._envelope import Envelope

class Curvature:
    diagonal: Floats
    terms: Terms | Envelope | None
    weights: RowWeights | None
    def times(self, v: Floats) -> Floats: ...
