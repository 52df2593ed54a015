"""The exceptions and warnings that cdframe defines."""

import inspect
from typing import Any

from cdframe.base._stored import FORMAT, check_format


class _Versioned(Exception):
    """An exception whose pickles carry the format."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args, {"format": FORMAT, "attributes": vars(self)}

    def __setstate__(self, state: dict[str, Any] | None) -> None:
        state = state or {}
        check_format(type(self).__name__, state)
        vars(self).update(state["attributes"])


class AtomError(_Versioned, ValueError):
    """An atom is malformed, cannot be loaded, or fails a numerical check."""

    __module__ = "cdframe"


class CompileError(AtomError):
    """An atom's source does not compile, or there is no compiler."""

    __module__ = "cdframe"


class ConvergenceWarning(_Versioned, UserWarning):
    """A solve ended before it could certify its answer."""

    __module__ = "cdframe"


class NotRealError(TypeError):
    """An array holds something other than real numbers."""


class ComplexError(NotRealError):
    """An array holds complex numbers."""


class HugeEntriesError(ValueError):
    """The squares of a matrix's entries overflow."""


class FaintColumnError(ValueError):
    """The arguments are the matrix's name, its first faint column, and the number of others."""

    def __str__(self) -> str:
        name, column, more = self.args
        others = f" and {more:,} more" if more else ""
        return (
            f"{name} has entries so small that their squares underflow, and no others, in column "
            f"{column!r}{others}: rescale them, or set them to zero"
        )


def depth_in_package() -> int:
    """The `stacklevel` at which a warning of the caller's names the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("cdframe."):
        frame, depth = frame.f_back, depth + 1
    return depth
