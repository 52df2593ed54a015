from cdframe.atoms._table import Table
from cdframe.base._types import Floats

def domain_point(table: Table, params: Floats) -> list[float]: ...
