"""Bring any SciPy sparse matrix to CSC or CSR, without trusting or changing it.

SciPy checks indices when a matrix is built, if at all, and its compiled conversions write out of
bounds when one is wrong. So other formats go through triplets that are checked here.
"""

from __future__ import annotations

import copy
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cdframe.base._validate import real_array, require_real_dtype
from cdframe.runtime._memory import VECTORS, require_room

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_INTEGERS = (np.dtype(np.int32), np.dtype(np.int64))

_Triplets = tuple[Any, tuple[Any, ...]]  # the values, and an index array per axis


def is_sparse(value: object) -> bool:
    return type(value) is not np.ndarray and sp.issparse(value)


def compressed(name: str, matrix: Any) -> Any:
    """Return a CSC or CSR matrix that `StoredMatrix` takes: the argument itself if possible.

    The contents of a CSC or CSR argument are left for `StoredMatrix` to check. A 1-D argument
    becomes one row.
    """
    shape = matrix.shape
    if len(shape) > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {shape}")
    require_room(f"{name} has shape {shape}", max(shape), VECTORS)
    require_real_dtype(name, matrix.dtype)
    is_compressed = matrix.format in ("csc", "csr")
    if is_compressed and len(shape) == 2 and _is_native(matrix):
        return matrix
    shape = (1, *shape)[-2:]
    try:
        return (_retyped if is_compressed else _converted)(name, matrix, shape)
    except (ValueError, TypeError, OverflowError) as error:
        kind = matrix.format.upper()
        raise ValueError(f"{name} is not a valid sparse {kind} matrix: {error}") from None


def _is_native(matrix: Any) -> bool:
    data, indices, indptr = matrix.data, matrix.indices, matrix.indptr
    return (
        data.dtype in _FLOATS
        and indices.dtype in _INTEGERS
        and indptr.dtype == indices.dtype
        and all(a.flags.c_contiguous and a.flags.aligned for a in (data, indices, indptr))
    )


def _retyped(name: str, matrix: Any, shape: Any) -> Any:
    # The indices are copied too: sorting shared ones in place would scramble the caller's matrix.
    indices, indptr = _integers(matrix.indices), _integers(matrix.indptr)
    index_type = np.int32 if indices.dtype == indptr.dtype == np.int32 else np.int64
    values = _summable(name, matrix.data).copy()
    arrays: Any = values, indices.astype(index_type), indptr.astype(index_type)
    own = (sp.csc_array if matrix.format == "csc" else sp.csr_array)(arrays, shape=shape)
    if own.dtype.kind == "b":
        own.check_format(full_check=True)
        own.sum_duplicates()
    own.data = _floats(name, own.data)
    return own


def _converted(name: str, matrix: Any, shape: Any) -> Any:
    values, coords = _TRIPLETS[matrix.format](matrix)
    indices = [_integers(index) for index in coords]
    if len(indices) == 1:
        indices.insert(0, np.zeros_like(indices[0]))
    for axis, index, size in zip(("row", "column"), indices, shape, strict=True):
        for extreme in (index.min(), index.max()) if index.size else ():
            if not 0 <= extreme < size:
                raise ValueError(f"{axis} index {extreme} is out of range for shape {shape}")
    rows, columns = indices
    own = sp.coo_array((_summable(name, values), (rows, columns)), shape=shape).tocsc()
    own.data = _floats(name, own.data)
    return own


def _summable(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Booleans wait until repeated entries are merged: True twice is True, as in `toarray`."""
    return values if values.dtype.kind == "b" else _floats(name, values)


def _floats(name: str, values: object) -> NDArray[Any]:
    return real_array(name, values, keep_float32=True, check_finite=False)


def _integers(values: object) -> NDArray[Any]:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"its indices must be integers, not {array.dtype}")
    return array if array.dtype in _INTEGERS else array.astype(np.int64)


def _coo_triplets(matrix: Any) -> _Triplets:
    return matrix.data, matrix.coords


def _bsr_triplets(matrix: Any) -> _Triplets:
    matrix = copy.copy(matrix)  # check_format rebinds the arrays
    matrix.check_format(full_check=True)
    return _coo_triplets(matrix.tocoo())


def _dia_triplets(matrix: Any) -> _Triplets:
    data, offsets = matrix.data, _integers(matrix.offsets)
    if data.ndim != 2 or offsets.shape != data.shape[:1]:
        raise ValueError(f"its data have shape {data.shape}, and its offsets {offsets.shape}")
    # The format allows padding and whole diagonals outside the matrix; they mean nothing.
    height, width = matrix.shape
    data = data[:, :width]
    rows = np.arange(data.shape[1]) - offsets[:, None]
    inside = (rows >= 0) & (rows < height) & (data != 0)
    return data[inside], (rows[inside], np.nonzero(inside)[1])


def _lil_triplets(matrix: Any) -> _Triplets:
    lengths = list(map(len, matrix.rows))
    if lengths != list(map(len, matrix.data)):
        raise ValueError("its rows and its data differ in length")
    rows = np.repeat(np.arange(len(lengths)), lengths)
    values = np.array(list(chain.from_iterable(matrix.data)), dtype=matrix.dtype)
    return values, (rows, list(chain.from_iterable(matrix.rows)))


def _dok_triplets(matrix: Any) -> _Triplets:
    keys = np.array(list(matrix.keys())).reshape(-1, matrix.ndim)
    return np.array(list(matrix.values()), dtype=matrix.dtype), tuple(keys.T)


_TRIPLETS = {
    "coo": _coo_triplets,
    "bsr": _bsr_triplets,
    "dia": _dia_triplets,
    "lil": _lil_triplets,
    "dok": _dok_triplets,
}
