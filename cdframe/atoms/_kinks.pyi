from cdframe.atoms._table import Table
from cdframe.base._types import Floats

def find_kink(table: Table, params: Floats) -> float | None: ...
