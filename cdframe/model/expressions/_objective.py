"""Convex objectives: weighted sums of terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats
from cdframe.model.expressions._constants import (
    Shape,
    aligned,
    read_constant,
    read_reciprocal,
    spread,
)
from cdframe.model.expressions._constraint import Constraint
from cdframe.model.expressions._deferred import Deferred
from cdframe.model.expressions._dual import new_dual
from cdframe.model.expressions._facts import is_linear
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, finite
from cdframe.model.expressions._piece import new_key
from cdframe.model.expressions._sublevel import Addend, at_most_zero
from cdframe.model.expressions._symbolic import Symbolic, require_constant
from cdframe.model.expressions._term import Term
from cdframe.runtime._forks import cached_property


class Objective(Symbolic):
    """A convex scalar function of variables, as atoms applied to expressions give it."""

    def __init__(self, addends: Deferred[Addend], curved: bool, shape: Shape | None) -> None:
        self._deferred = addends
        self._curved = curved  # whether a negative weight would make it concave
        self._weight_shape = shape  # None if there is no weight per entry, as after a sum

    @property
    def _addends(self) -> list[Addend]:
        # Not kept: sums of flattened sums would repeat the terms that they share, exponentially.
        return [_scaled(part, factor) for factor, part in self._deferred.leaves()]

    def __add__(self, other: Any) -> Objective:
        return _added(self, as_objective(other))

    def __radd__(self, other: Any) -> Objective:
        return _added(as_objective(other), self)

    def __sub__(self, other: Any) -> Objective:
        return _added(self, -as_objective(other))

    def __rsub__(self, other: Any) -> Objective:
        return _added(as_objective(other), -self)

    def __neg__(self) -> Objective:
        return self * -1.0

    def __pos__(self) -> Objective:
        return self

    def __mul__(self, other: Any) -> Objective:
        require_constant(other, "product")
        return self._weighted(read_constant("the factor", other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Objective:
        require_constant(other, "quotient")
        return self._weighted(read_reciprocal(other))

    def _weighted(self, weights: Floats) -> Objective:
        if self._curved and (weights < 0).any():
            raise ValueError(
                f"a term with a negative weight, {weights.min():g}, is not convex: terms can be "
                "added and multiplied by weights >= 0, but not subtracted or negated"
            )
        shape = self._weight_shape
        if weights.size == 1:
            return Objective(Deferred([(weights.item(), self._deferred)]), self._curved, shape)
        if shape is None:
            raise ValueError(
                f"weights of shape {weights.shape} cannot multiply a sum of terms, which is a "
                "scalar: multiply each term by its weights before adding"
            )
        try:
            flat = spread(aligned(weights, shape), shape)
        except ValueError:
            raise ValueError(
                f"the weights have shape {weights.shape}, but the term takes a scalar or shape "
                f"{shape}: one weight per entry or, for blocks, one per block"
            ) from None
        (term,) = self._addends
        return Objective(Deferred(_scaled(term, flat)), self._curved, shape)

    def __le__(self, other: Any) -> Constraint:
        return self._compared(other, below=False, above=True)

    def __ge__(self, other: Any) -> Constraint:
        return self._compared(other, below=True, above=False)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compared(other, below=True, above=True)

    def _compared(self, other: Any, *, below: bool, above: bool) -> Constraint:
        if below or getattr(other, "_curved", False):
            if below and not above and isinstance(other, Objective) and not self._curved:
                return other <= self
            raise TypeError(
                "a convex constraint has terms on the smaller side alone, as in term <= affine, "
                "and an equality must be affine on both sides"
            )
        if not isinstance(other, Objective) and np.size(other) != 1:
            raise ValueError(
                f"a term is a scalar, summed over its entries, but its bound has shape "
                f"{np.shape(other)}: bound each entry's term on its own"
            )
        dual = new_dual(1)
        known = not isinstance(other, Symbolic)
        idle = known and read_constant("the bound", other, allow_infinite=True) == np.inf
        excess = 0 * self - 1 if idle else self - other
        return Constraint(dual.key, (), at_most_zero(excess._addends, dual))

    @cached_property
    def _key(self) -> str:
        """For the multipliers of an indicator among the constraints."""
        return new_key()

    def _apply_atom(self, atom: Atom, keywords: Mapping[str, Any]) -> NoReturn:
        raise TypeError(f"{atom.name} takes an affine expression, and a term is not affine")

    def __repr__(self) -> str:
        parts = [part for _, part in self._deferred.leaves() if not isinstance(part, Form)]
        names = [part.atom.name if isinstance(part, Term) else "quad_form" for part in parts]
        more = f" and {len(names) - 4} more" if len(names) > 4 else ""
        return f"<convex function: {', '.join(names[:4]) or 'affine'}{more}>"


def term_objective(term: Term, shape: Shape) -> Objective:
    """One term, on an expression of this shape."""
    weight_shape = shape if term.widths is None else term.widths.shape
    return Objective(Deferred(term), not is_linear(term.atom), weight_shape)


def as_objective(value: Any) -> Objective:
    if isinstance(value, Objective):
        return value
    if isinstance(value, Constraint):
        raise TypeError("a constraint is not a term: pass it to minimize among the constraints")
    if isinstance(value, Atom):
        raise TypeError(f"the atom {value.name} is not a term until it is applied to an expression")
    operand: Any = value if isinstance(value, Symbolic) else read_constant("the constant", value)
    if operand.size != 1:
        raise ValueError(
            f"an objective is a scalar, but this part of it has shape {operand.shape}: "
            "take its sum, or apply an atom to it"
        )
    form = Form(1, (), operand.item()) if isinstance(operand, np.ndarray) else operand._form
    return Objective(Deferred(form), False, None)


def _added(first: Objective, second: Objective) -> Objective:
    both = Deferred[Addend]([(1.0, first._deferred), (1.0, second._deferred)])
    return Objective(both, first._curved or second._curved, None)


def _scaled(part: Addend, factor: Numbers) -> Addend:
    if isinstance(part, Form):
        return part.scaled(factor)
    return part._replace(weight=finite(factor * part.weight))
