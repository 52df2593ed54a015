from typing import Any

from numpy.typing import NDArray

from cdframe.base._types import Floats
from cdframe.engine._columns import Columns

def slab(
    lines: Columns,
    by_row: bool,
    first: int,
    last: int,
    weights: Floats | None = None,
    centre: Floats | None = None,
    ones: bool = False,
    single: bool = False,
) -> NDArray[Any]: ...
