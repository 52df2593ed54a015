from cdframe.atoms._table import Table
from cdframe.base._types import Floats, Mask

SPARE: int

def complaint(table: Table, params: Floats) -> str | None: ...
def call(
    table: Table,
    operation: str,
    params: Floats,
    x: Floats,
    second: Floats | None = None,
    as_run: bool = False,
    after: float = 0,
    width: int | None = None,
) -> tuple[Floats, Mask]: ...
