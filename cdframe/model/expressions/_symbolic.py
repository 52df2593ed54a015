"""What expressions, objectives and constraints share: how they meet NumPy, and what they refuse."""

from __future__ import annotations

import sys
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray


class Symbolic:
    # With these, the operators of arrays, sparse matrices and series give way to ours.
    __array_ufunc__ = None
    __array_priority__ = 1000
    __pandas_priority__ = 5000

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[np.object_]:
        """Refuse, since what converts an operand, as pandas' @ does, never hands over to us."""
        # SciPy alone does: its operators give way once they have seen an array of one object.
        if not sys._getframe(1).f_globals.get("__name__", "").startswith("scipy."):
            raise TypeError(
                "an expression cannot be converted to an array. Write frame.to_numpy() @ x for "
                "pandas on the left of @, A @ x for A.dot(x), x >= b for b <= x if b is a masked "
                "array, and result[x] for its value"
            )
        box = np.empty((), object)
        box[()] = self
        return box

    def __array_function__(
        self, function: Any, types: object, args: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Any:
        """Left to itself, NumPy would work entry by entry on an array of expressions."""
        name = function.__name__
        member = getattr(self, name, None) if args and args[0] is self else None
        if member is None:
            raise TypeError(
                f"numpy.{name} is not supported on expressions: use @, +, -, *, indexing, "
                "sum, T, reshape and atoms"
            )
        if callable(member):
            return member(*args[1:], **keywords)
        # The rest ask about the shape, as numpy.size(x, axis) does.
        return function(np.broadcast_to(0.0, args[0].shape), *args[1:], **keywords)

    def __getstate__(self) -> dict[str, Any]:
        raise TypeError(
            "an expression, term or constraint cannot be pickled: pickle the variables, and the "
            "Problem that minimize returns"
        )

    def __copy__(self) -> Self:
        return self  # nothing here ever changes

    def __deepcopy__(self, memo: object) -> Self:
        return self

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
