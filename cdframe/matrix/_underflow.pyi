from collections.abc import Callable
from typing import TypeVar

from cdframe.base._types import Floats

_Result = TypeVar("_Result")

def watched(kernel: Callable[..., _Result], *arguments: object) -> tuple[_Result, bool]: ...
def has_subnormal(squares: Floats) -> bool: ...
