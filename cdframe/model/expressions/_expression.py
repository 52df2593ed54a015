"""Variables, and the affine expressions made from them."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base._stored import FORMAT, check_format
from cdframe.base._types import Floats, Indices
from cdframe.model.expressions._constants import (
    Shape,
    aligned,
    checked_shape,
    common_shape,
    groups,
    read_constant,
    read_factor,
    read_operator,
    read_reciprocal,
    spread,
)
from cdframe.model.expressions._constraint import Bounds, Constraint
from cdframe.model.expressions._deferred import Deferred
from cdframe.model.expressions._dual import new_dual
from cdframe.model.expressions._form import Form, combine, whole
from cdframe.model.expressions._objective import Objective, term_objective
from cdframe.model.expressions._piece import Unknown
from cdframe.model.expressions._symbolic import Symbolic, require_constant
from cdframe.model.expressions._term import read_term
from cdframe.runtime._forks import cached_property
from cdframe.runtime._memory import VECTORS, require_room, shape_of


class Expression(Symbolic):
    """An affine function of variables, which follows NumPy's rules for shapes."""

    def __init__(self, shape: Shape, form: Form | list[tuple[float, Deferred[Form]]]) -> None:
        self._shape = shape
        self._deferred = Deferred(form)  # the entries in row-major order

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def ndim(self) -> int:
        return len(self._shape)

    @property
    def size(self) -> int:
        return math.prod(self._shape)

    @property
    def T(self) -> Expression:
        """The transpose."""
        return self if self.ndim < 2 else self._select(self._numbers.T)

    def transpose(self) -> Expression:
        """The same as `T`."""
        return self.T

    def reshape(self, *shape: int | Sequence[int], order: Any = "C") -> Expression:
        """The same entries in another shape."""
        sizes: Any = shape[0] if len(shape) == 1 else shape
        return self._select(self._numbers.reshape(sizes, order=order))

    def ravel(self, order: Any = "C") -> Expression:
        """The entries as a vector."""
        return self.reshape(-1, order=order)

    def sum(self, axis: int | Shape | None = None, *, keepdims: bool = False) -> Expression:
        """The sum of all entries, or along an axis."""
        shape = np.shape(self._numbers.sum(axis, keepdims=keepdims))
        if (count := math.prod(shape)) == self.size:
            return self.reshape(shape)
        return Expression(shape, self._form.sums(groups(self.shape, axis), count))

    def __getitem__(self, key: Any) -> Expression:
        _require_room_for_index(self._numbers, key)
        return self._select(np.asarray(self._numbers[key]))

    def __iter__(self) -> Iterator[Expression]:
        if not self.ndim:
            raise TypeError("a scalar expression has no entries to iterate over")
        return map(self.__getitem__, range(self.shape[0]))

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, Objective) else self._plus(1.0, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, Objective) else self._plus(-1.0, other)

    def __rsub__(self, other: Any) -> Expression:
        return (-self)._plus(1.0, other)

    def __neg__(self) -> Expression:
        return Expression(self.shape, [(-1.0, self._deferred)])

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, other: Any) -> Expression:
        require_constant(other, "product")
        return self._times(read_factor(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        require_constant(other, "quotient")
        return self._times(read_reciprocal(other))

    def __matmul__(self, other: Any) -> Expression:
        require_constant(other, "product")
        matrix, own, loan = read_operator("the right operand of @", other)
        shape = _product_shape(self.shape, own)
        return Expression(
            shape, self._form.times_right(matrix if len(own) == 2 else matrix.T, loan)
        )

    def __rmatmul__(self, other: Any) -> Expression:
        require_constant(other, "product")
        left, own, loan = read_operator("the left operand of @", other)
        shape = _product_shape(own, self.shape)
        return Expression(shape, self._form.times_left(left, loan))

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compared(other, below=True, above=True)

    def __le__(self, other: Any) -> Constraint:
        return self._compared(other, below=False, above=True)

    def __ge__(self, other: Any) -> Constraint:
        return self._compared(other, below=True, above=False)

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return f"<affine expression of shape {self.shape}>"

    @property
    def _form(self) -> Form:
        return self._deferred.resolve(combine)

    @cached_property
    def _numbers(self) -> Indices:
        return np.arange(self.size).reshape(self.shape)

    def _select(self, numbers: Indices) -> Expression:
        shape, chosen = checked_shape(numbers.shape), numbers.ravel()
        if len(chosen) == self.size and (chosen == self._numbers.ravel()).all():
            return Expression(shape, [(1.0, self._deferred)])
        return Expression(shape, self._form.rows(chosen))

    def _broadcast(self, shape: Shape) -> Expression:
        return self if shape == self.shape else self._select(np.broadcast_to(self._numbers, shape))

    def _plus(self, sign: float, other: Any) -> Expression:
        if isinstance(other, Symbolic) and not isinstance(other, Expression):
            raise TypeError(f"{other!r} is not affine, so it cannot be part of an expression")
        if isinstance(other, Expression):
            shape = common_shape(self.shape, other.shape)
            second = other._broadcast(shape)._deferred
        else:
            array = aligned(read_constant("the constant", other), self.shape)
            shape = common_shape(self.shape, array.shape)
            second = Deferred(Form(math.prod(shape), (), spread(array, shape)))
        return Expression(shape, [(1.0, self._broadcast(shape)._deferred), (sign, second)])

    def _times(self, array: Floats) -> Expression:
        array = aligned(array, self.shape)
        shape = common_shape(self.shape, array.shape)
        factor, full = spread(array, shape), self._broadcast(shape)
        if isinstance(factor, float):
            return Expression(shape, [(factor, full._deferred)])
        return Expression(shape, full._form.scaled(factor))

    def _compared(self, other: Any, *, below: bool, above: bool) -> Constraint:
        if isinstance(other, Objective):
            return other._compared(self, below=above, above=below)
        if isinstance(other, Symbolic):
            return self._plus(-1.0, other)._compared(0.0, below=below, above=above)
        array = aligned(read_constant("the bound", other, allow_infinite=True), self.shape)
        shape = common_shape(self.shape, array.shape)
        bound, form = spread(array, shape), self._broadcast(shape)._form
        lower, upper = bound if below else -math.inf, bound if above else math.inf
        dual = new_dual(form.size)
        dual = dual.signed(1.0) if below and above else dual
        return Constraint(dual.key, shape, [Bounds.on(form, lower, upper, dual)])

    def _apply_atom(self, atom: Atom, keywords: Mapping[str, Any]) -> Objective:
        return term_objective(read_term(atom, self._form, self.shape, keywords), self.shape)

    def _value_at(self, places: Mapping[str, Indices], x: Floats) -> Floats:
        """The value at a solution, or at each row of several."""
        form, points = self._form, np.atleast_2d(x)
        total = np.full((len(points), form.size), form.offset)
        for piece in form.pieces:
            if piece.unknown.key not in places:
                raise KeyError("the expression has a variable that is not in the problem solved")
            total += piece.at(points[:, places[piece.unknown.key]])
        value: Floats = total.reshape(x.shape[:-1] + self.shape)[()]
        return value


class Variable(Expression):
    """An unknown scalar, vector or matrix, for writing a problem with `minimize`.

    `@`, `+`, `-`, `*` and `/` with constants, indexing, `sum`, `T` and `reshape` give affine
    expressions, by NumPy's rules. An atom applied to one is a term of an objective, and `==`,
    `<=` and `>=` give constraints. `result[x]` is the value at a solution.

    Args:
        shape: Nothing for a scalar, a length, or (rows, columns).
    """

    __module__ = "cdframe"

    def __init__(self, shape: int | Sequence[int] = ()) -> None:
        shape = _read_shape(shape)
        self._start(shape, Unknown.new(math.prod(shape)))

    def _start(self, shape: Shape, unknown: Unknown) -> None:
        self._unknown = unknown
        super().__init__(shape, whole(unknown))

    def __repr__(self) -> str:
        return f"Variable({self.shape[0] if self.ndim == 1 else self.shape or ''})"

    def __getstate__(self) -> dict[str, Any]:
        serial, key, _ = self._unknown
        return {"format": FORMAT, "shape": self.shape, "serial": serial, "key": key}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("Variable", state)
        shape = state["shape"]
        self._start(shape, Unknown(state["serial"], state["key"], math.prod(shape)))


def _read_shape(shape: Any) -> Shape:
    sizes = shape if isinstance(shape, (tuple, list)) else (shape,)
    try:
        if not any(isinstance(size, bool) for size in sizes):
            return checked_shape(tuple(map(operator.index, sizes)))
    except TypeError:
        pass
    raise TypeError(f"shape must be an integer or a tuple of integers, not {shape!r}")


def _require_room_for_index(numbers: Indices, key: Any) -> None:
    """Arrays of integers can pick far more entries than there are."""
    probe, shapes = list(key) if isinstance(key, tuple) else [key], []
    for k, part in enumerate(probe):
        if isinstance(part, (range, list, tuple)) or getattr(part, "shape", None):
            require_room("the index", shape_of(part))
            if (array := np.asarray(part)).dtype.kind in "iu":
                probe[k] = 0
                shapes.append(array.shape)
    if shapes:
        size = math.prod(np.broadcast_shapes(*shapes)) * numbers[tuple(probe)].size
        require_room(f"the index picks {size} entries", size, VECTORS)


def _product_shape(left: Shape, right: Shape) -> Shape:
    if not left or not right:
        raise ValueError("@ cannot take a scalar expression: multiply with *")
    if left[-1] != right[0]:
        raise ValueError(f"@ cannot multiply the shapes {left} and {right}")
    return checked_shape(left[:-1] + right[1:])
