"""What expressions, objectives and constraints share: how they meet NumPy, and what they refuse."""

from __future__ import annotations

from typing import Any, NoReturn


class Symbolic:
    # With these, the operators of arrays, sparse matrices and series give way to ours.
    __array_ufunc__ = None
    __array_priority__ = 1000
    __pandas_priority__ = 5000

    def __array_function__(
        self, function: Any, types: object, args: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Any:
        """Left to itself, NumPy would work entry by entry on an array of expressions."""
        name = function.__name__
        if not (args and args[0] is self and hasattr(self, name)):
            raise TypeError(
                f"numpy.{name} is not supported on expressions: use @, +, -, *, indexing, "
                "sum, T, reshape and atoms"
            )
        member = getattr(self, name)
        return member(*args[1:], **keywords) if callable(member) else member

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "an expression or constraint is neither true nor false. Write a chain such as "
            "0 <= x <= 1 as two constraints, [0 <= x, x <= 1], and list constraints instead of "
            "joining them with `and`"
        )

    def __ne__(self, other: object) -> NoReturn:
        raise TypeError("a constraint with != is not convex")

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError("a strict inequality has no minimiser on its boundary: write <= or >=")

    __gt__ = __lt__

    def __pow__(self, other: object) -> NoReturn:
        raise TypeError("a power is not affine: apply an atom, such as cdframe.atoms.square or exp")

    __rpow__ = __pow__

    def __abs__(self) -> NoReturn:
        raise TypeError("abs is not affine: apply the atom cdframe.atoms.abs")

    def __rtruediv__(self, other: object) -> NoReturn:
        raise TypeError("division by an expression is not affine")


def require_constant(operand: Any, operation: str) -> None:
    if isinstance(operand, Symbolic):
        raise TypeError(
            f"a {operation} of two expressions is not affine, and in general not convex: one side "
            "must be a constant. For x @ x, write cdframe.atoms.square(x)"
        )
