"""Brings a matrix to a layout that the engine reads, without a copy if it has one."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdframe.base._validate import real_array
from cdframe.matrix._foreign import as_scipy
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
