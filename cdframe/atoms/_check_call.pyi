from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices

OVERFLOW: int

def complaint(table: Table, params: Floats) -> str | None: ...
def call(
    table: Table,
    operation: str,
    params: Floats,
    x: Floats,
    second: Floats | None = None,
    as_run: bool = False,
    after: float = 0,
    truncating: bool = False,
) -> tuple[Floats, Indices]: ...
def apply(
    table: Table, terms: Terms, operation: str, x: Floats, second: Floats | None = None
) -> Floats: ...
