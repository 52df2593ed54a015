from typing import Any

from numpy.typing import NDArray

from cdframe._types import Floats, Indices

VARIANTS: tuple[str, ...]

def use_variant(name: str) -> None: ...
def current_variant() -> str: ...

class Columns:
    values: NDArray[Any]
    indices: NDArray[Any] | None
    start: Indices
    stop: Indices
    rows: int
    count: int
    nnz: int
    def __init__(
        self,
        values: NDArray[Any],
        indices: NDArray[Any] | None,
        start: Indices,
        stop: Indices,
        rows: int,
    ) -> None: ...
    def view(self, chosen: Indices) -> Columns: ...
    def packed(self) -> Columns: ...
    def dots(self, v: Floats, out: Floats, first: int, last: int) -> None: ...
    def squares(self, weights: Floats | None, out: Floats, first: int, last: int) -> None: ...
    def combine(self, x: Floats, out: Floats, first: int, last: int) -> None: ...
    def combine_squares(
        self, weights: Floats | None, out: Floats, first: int, last: int
    ) -> None: ...
    def inspect(self, by_row: bool) -> tuple[bool, bool, Floats]: ...
    def gram(self, weights: Floats | None) -> Floats: ...
