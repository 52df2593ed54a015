"""The matrix Q, which must be square, symmetric and positive semidefinite."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._frames import naming_columns
from cdframe.base._types import Floats
from cdframe.engine._transpose import transpose
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._sparse import is_sparse
from cdframe.matrix._storable import storable
from cdframe.model._convexity import convexified
from cdframe.model._definite import rounding_level, seems_semidefinite
from cdframe.model._loan import Loan
from cdframe.model._matrices import Operand, read_matrix

_TILE = 256
_NEGLIGIBLE = 1e-14  # an asymmetry within float64 rounding is not worth a copy

_Worst = tuple[float, int, int]  # the largest |Qij - Qji| / sqrt(Qii Qjj), with its i and j


def read_quadratic(value: object, name: str = "Q") -> Operand | None:
    if value is None or isinstance(value, Operand):
        return value
    if isinstance(value, Matrix):
        _require_square(value.shape, name)
        return read_matrix(name, value)
    with naming_columns(name, value):
        data = storable(name, value)
        _require_square(data.shape, name)
        matrix = _by_columns(data, name)
    symmetric = is_sparse(data) and _is_own_transpose(matrix)
    entries = matrix.data if symmetric else _summed(data)
    diagonal = entries.diagonal().astype(np.float64)
    level = rounding_level(data.dtype)
    # Overflow and division by a zero diagonal both give inf, which is then refused.
    with np.errstate(all="ignore"):
        measure = _sparse_asymmetry if is_sparse(data) else _dense_asymmetry
        asymmetry, i, j = (0, 0, 0) if symmetric else measure(entries, np.sqrt(np.abs(diagonal)))
        if asymmetry > level:
            raise _asymmetric(entries, i, j, name)
        if asymmetry > _NEGLIGIBLE:
            data = entries = _symmetrised(entries)
            matrix = _by_columns(data)
        if not seems_semidefinite(entries, diagonal, matrix):
            return made_convex(entries, name)
    return Operand(data, matrix, (Loan(name, data),))


def made_convex(data: Any, name: str = "Q") -> Operand:
    data = convexified(_summed(data), name)
    return Operand(data, _by_columns(data), (Loan(name, data),))


def _require_square(shape: tuple[int, ...], name: str) -> None:
    if shape[0] != shape[1]:
        raise ValueError(f"{name} must be square, but has shape {shape}")


def _by_columns(data: Any, name: str = "Q") -> Matrix:
    """A symmetric matrix stored by rows is its own transpose stored by columns."""
    if not is_sparse(data):
        return StoredMatrix(
            data if data.strides[0] == data.itemsize else data.T, name, allow_faint=True
        )
    if data.format == "csr":
        # Not data.T: its constructor may copy the indices, and its errors do not name Q.
        rows, data = data, sp.csc_array(data.shape, dtype=data.dtype)
        data.data, data.indices, data.indptr = rows.data, rows.indices, rows.indptr
    return StoredMatrix(data, name, allow_faint=True)


def _is_own_transpose(matrix: Matrix) -> bool:
    """Entry for entry as it is stored, which is usual and far quicker to tell than asymmetry."""
    own = matrix.columns()
    turned = transpose(own)
    assert own.indices is not None and turned.indices is not None
    pairs = (own.stop, turned.stop), (own.indices, turned.indices), (own.values, turned.values)
    return all(np.array_equal(*pair) for pair in pairs)


def _summed(data: Any) -> Any:
    """The matrix with each entry stored once; a copy if sparse, since SciPy sums in place."""
    if not is_sparse(data):
        return data
    entries = sp.csc_array(data, copy=True)
    entries.sum_duplicates()
    return entries


def _dense_asymmetry(entries: Any, root: Floats) -> _Worst:
    worst = (0.0, 0, 0)
    for top in range(0, len(root), _TILE):
        for left in range(top, len(root), _TILE):
            rows, columns = slice(top, top + _TILE), slice(left, left + _TILE)
            gap = entries[rows, columns] - entries[columns, rows].T
            if gap.any():
                ratio = np.where(gap == 0, 0.0, np.abs(gap) / root[rows, None] / root[columns])
                i, j = divmod(int(ratio.argmax()), ratio.shape[1])
                worst = max(worst, (float(ratio[i, j]), top + i, left + j))
    return worst


def _sparse_asymmetry(entries: Any, root: Floats) -> _Worst:
    gap = (entries - entries.T).tocoo()  # subtraction stores no zeros
    if not gap.nnz:
        return 0.0, 0, 0
    ratio = np.abs(gap.data) / root[gap.row] / root[gap.col]
    k = ratio.argmax()
    return float(ratio[k]), int(gap.row[k]), int(gap.col[k])


def _symmetrised(entries: Any) -> Any:
    # The dtype is kept, because it tells how much rounding to allow when Q is checked again.
    if is_sparse(entries):
        half = entries * entries.dtype.type(0.5)
        return (half + half.T).tocsc()
    mean = np.empty_like(entries, order="F")
    for left in range(0, len(mean), _TILE):
        columns = slice(left, left + _TILE)
        mean[:, columns] = 0.5 * entries[:, columns] + 0.5 * entries[columns].T
    return mean


def _asymmetric(entries: Any, i: int, j: int, Q: str) -> ValueError:
    message = (
        f"{Q} must be symmetric, but {Q}[{i}, {j}] = {entries[i, j]:.10g} "
        f"and {Q}[{j}, {i}] = {entries[j, i]:.10g}"
    )
    for side, other in (("upper", entries), ("lower", entries.T)):
        if not (sp.tril(other, -1).data if is_sparse(other) else np.tril(other, -1)).any():
            return ValueError(
                f"{message}. It looks like the {side} triangle alone: pass the whole matrix, "
                f"{Q} + {Q}.T with the diagonal counted once"
            )
    return ValueError(f"{message}. ({Q} + {Q}.T) / 2 is symmetric and gives the same objective")
