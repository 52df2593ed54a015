from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.engine._columns import Columns

class Coupling:
    rows: Indices
    def __init__(self, columns: Columns, h: Terms, rows: Indices, row_edges: Indices) -> None: ...
    def copies(self) -> Floats: ...
