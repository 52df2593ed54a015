"""Functions of expressions, which follow NumPy's where it has them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base import _options
from cdframe.matrix import Matrix
from cdframe.model._loan import Loan
from cdframe.model._quadratic import read_quadratic
from cdframe.model.expressions._constants import checked_shape, read_constant, spread
from cdframe.model.expressions._deferred import Deferred
from cdframe.model.expressions._expression import Expression
from cdframe.model.expressions._form import Form, joined
from cdframe.model.expressions._objective import Objective
from cdframe.model.expressions._piece import require_entries
from cdframe.model.expressions._quadratic_form import QuadraticForm
from cdframe.model.expressions._symbolic import Symbolic


def quad_form(e: Expression, P: Any) -> Objective:
    """The term e'Pe, without a ½.

    Args:
        e: An affine vector.
        P: A dense or sparse matrix, symmetric and positive semidefinite.
    """
    e = _expression("e", e)
    if e.size != max(e.shape, default=1):
        raise ValueError(f"e must be a vector, but has shape {e.shape}")
    if (operand := read_quadratic(P, "P")) is None:
        raise TypeError("P must be a matrix, not None")
    if operand.matrix.shape[0] != e.size:
        raise ValueError(f"P has shape {operand.matrix.shape}, but e has {e.size} entries")
    loan = None if isinstance(P, Matrix) else Loan("P", operand.public)
    return Objective(Deferred(QuadraticForm(operand.public, e._form, loan=loan)), True, None)


def diff(e: Expression, n: int = 1, axis: int = -1) -> Expression:
    """The n-th differences along an axis: each entry less the one before it, n times over."""
    e = _expression("e", e)
    before = (slice(None),) * (axis := _axis(axis, e.ndim))
    if (n := _options.whole("n", n, 0)) >= e.shape[axis]:
        raise ValueError(f"n={n} leaves nothing of an axis of length {e.shape[axis]}")
    for _ in range(n):
        e = e[(*before, slice(1, None))] - e[(*before, slice(-1))]
    return e


def cumsum(e: Expression, axis: int | None = None) -> Expression:
    """The running sums along an axis, or of all entries. A line of n has n²/2 coefficients."""
    e = _expression("e", e)
    e = e.ravel() if axis is None else e
    length = e.shape[axis := _axis(axis or 0, e.ndim)]
    require_entries(e.size * (length + 1) // 2)
    adder = sp.csr_array((np.ones(length * (length + 1) // 2), np.tril_indices(length)))
    return adder @ e if axis == 0 else e @ adder.T


def concatenate(parts: Iterable[Any], axis: int | None = 0) -> Expression:
    """Expressions and constants, joined along an axis, or flattened and joined.

    A scalar counts as a vector of one entry.
    """
    if isinstance(parts, Symbolic) or not isinstance(parts, Iterable):
        raise TypeError(f"parts must be a list of expressions, not {type(parts).__name__}")
    forms: list[Form] = []
    numbers, first = [], 0
    for k, part in enumerate(parts):
        if isinstance(part, Symbolic):
            forms.append(_expression(f"parts[{k}]", part)._form)
        else:
            part = read_constant(f"parts[{k}]", part)
            forms.append(Form(part.size, (), spread(part, part.shape)))
        numbers.append(first + np.arange(forms[-1].size).reshape(np.shape(part) or 1))
        first += forms[-1].size
    if not any(form.pieces for form in forms):
        raise ValueError("parts has no expression: join constants with numpy.concatenate")
    order = np.concatenate(numbers, None if axis is None else _axis(axis, numbers[0].ndim))
    return Expression(checked_shape((first,)), joined(forms))._select(order)


def _expression(name: str, value: Any) -> Expression:
    if not isinstance(value, Expression):
        found = repr(value) if isinstance(value, Symbolic) else type(value).__name__
        raise TypeError(f"{name} must be an affine expression of variables, not {found}")
    return value


def _axis(axis: Any, count: int) -> int:
    if (axis := _options.whole("axis", axis, -max(count, 1))) >= count or not count:
        raise ValueError(f"axis is {axis}, but the expression has {count} dimensions")
    return int(axis % count)
