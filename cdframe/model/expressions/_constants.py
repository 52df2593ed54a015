"""The data in an expression, checked where it enters."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.base._validate import real_array
from cdframe.matrix import StoredMatrix
from cdframe.matrix._sparse import is_sparse
from cdframe.matrix._storable import storable
from cdframe.model._loan import Loan
from cdframe.model.expressions._numbers import Numbers
from cdframe.runtime._memory import VECTORS, require_room, shape_of

Shape = tuple[int, ...]


def read_constant(name: str, value: Any, *, allow_infinite: bool = False) -> Floats:
    if isinstance(value, float) and math.isfinite(value):
        return np.array(value)
    require_room(name, shape_of(value))
    if is_sparse(value):
        value = read_operator(name, value)[0].toarray().reshape(value.shape)
    return real_array(name, value, allow_infinite=allow_infinite)


def read_factor(value: Any) -> Floats:
    if isinstance(value, (np.matrix, sp.spmatrix)):
        raise TypeError(
            f"* with a {type(value).__name__} is ambiguous: write @ for the matrix product, "
            "or make it an array to multiply entry by entry"
        )
    return read_constant("the factor", value)


def read_reciprocal(value: Any) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        inverse = np.asarray(1 / read_constant("the divisor", value))
    if not np.isfinite(inverse).all():
        raise ValueError("the divisor has a zero, or an entry too small to divide by")
    return inverse


def read_operator(name: str, value: Any) -> tuple[Any, Shape, Loan | None]:
    """An operand of @ as a matrix, in which a vector is one row; its own shape; and its loan."""
    if not (isinstance(value, np.ndarray) or is_sparse(value)):
        require_room(name, shape_of(value))
        value = real_array(name, value, keep_float32=True, check_finite=False)
    if not value.ndim:
        raise ValueError(f"{name} is a scalar: multiply with *")
    matrix = storable(name, value)
    checked = StoredMatrix(matrix, name, allow_faint=True)  # checks the values and the indices
    if value.ndim == 1:
        return matrix.copy(), value.shape, None
    usable = checked.data is matrix and not len(checked.faint)
    return matrix, value.shape, Loan(name, matrix, checked.squares() if usable else None)


def aligned(array: Floats, shape: Shape) -> Floats:
    """A column beside a vector of its length, or the reverse, in that shape.

    NumPy would broadcast them to a square, and A @ x - y would quietly fit every y to every row.
    """
    length = array.size
    return array.reshape(shape) if {array.shape, shape} == {(length,), (length, 1)} else array


def spread(array: Floats, shape: Shape) -> Numbers:
    """A private, flat copy of the array broadcast to `shape`, or its only entry."""
    return float(array.item()) if array.size == 1 else np.broadcast_to(array, shape).flatten()


def groups(shape: Shape, axis: Any) -> Indices:
    """For a sum along these axes, the entry of the result that each entry goes into."""
    if axis is None or not shape:
        return np.zeros(math.prod(shape), np.int64)
    axes = np.atleast_1d(axis) % len(shape)
    kept = [1 if k in axes else length for k, length in enumerate(shape)]
    return np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), shape).ravel()


def common_shape(first: Shape, second: Shape) -> Shape:
    if first == second or not second:
        return first
    try:
        shape = np.broadcast_shapes(first, second)
    except ValueError:
        raise ValueError(f"the shapes {first} and {second} do not broadcast together") from None
    return checked_shape(shape)


def checked_shape(shape: Shape) -> Shape:
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise ValueError(
            f"an expression is a scalar, vector or matrix with entries, not of shape {shape}"
        )
    require_room(f"an expression has shape {shape}", math.prod(shape), VECTORS)
    return shape
