"""Brings a matrix to a layout that the engine reads, without a copy if it has one."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cdframe.base._validate import is_pydata_sparse, real_array
from cdframe.matrix._sparse import compressed, is_sparse
from cdframe.runtime._memory import VECTORS, require_room


def storable(name: str, value: Any) -> Any:
    """Return an ndarray, CSC or CSR matrix in a layout that `StoredMatrix` takes and checks."""
    if type(value) is not np.ndarray:
        value = as_scipy(name, value)
    if is_sparse(value):
        return compressed(name, value)
    return _dense(name, value)


def _dense(name: str, value: Any) -> NDArray[Any]:
    # Only a copy has to fit: a memory-mapped matrix may well be larger than memory.
    if isinstance(value, np.ndarray) and not (_has_lines(value) and value.dtype.char in "df"):
        require_room(name, value.shape)
    array = real_array(name, value, keep_float32=True, check_finite=False)
    if array.ndim == 1:
        array = array[None, :]
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    require_room(f"{name} has shape {array.shape}", max(array.shape), VECTORS)
    return array if _has_lines(array) else np.asfortranarray(array)


def _has_lines(array: NDArray[Any]) -> bool:
    """Whether the rows or the columns are contiguous and in order, as in a slice X[:, :k]."""
    if array.flags.forc:
        return True
    if array.ndim != 2 or min(array.shape) == 1:
        return False
    (step, length), (stride, _) = sorted(zip(array.strides, array.shape, strict=True))
    return step == array.itemsize and stride >= step * length


def as_scipy(name: str, value: Any) -> Any:
    """Return a sparse matrix of pandas or of `sparse` as SciPy's, and anything else as it is."""
    if is_pydata_sparse(value):
        if value.fill_value != 0:
            raise ValueError(f"{name} is sparse with the fill value {value.fill_value}, not 0")
        entries = value.asformat("coo")
        return sp.coo_array((entries.data, tuple(entries.coords)), shape=entries.shape)
    is_frame = isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    if is_frame and any(map(_omits_zeros, value.dtypes)):
        return _from_frame(name, value)
    return value


def _omits_zeros(dtype: Any) -> bool:
    # pandas' default fill value for floats is NaN, and it may be NA, which has no truth value.
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, (int, float, np.number, np.bool_)) and bool(fill == 0)


def _from_frame(name: str, frame: Any) -> Any:
    """pandas' own conversion takes no dense column, which `get_dummies` leaves beside its own."""
    values, rows = [], []
    for _, column in frame.items():
        thin = _omits_zeros(column.dtype)
        stored = column.array.sp_values if thin else column
        values.append(real_array(name, stored, keep_float32=True, check_finite=False))
        rows.append(column.array.sp_index.to_int_index().indices if thin else np.arange(len(frame)))
    edges = np.cumsum([0, *map(len, values)])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), edges), shape=frame.shape)
