"""Turn whatever a caller calls an array into float64, or say why it cannot be done."""

from __future__ import annotations

import math
import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cdframe.base._errors import ComplexError, NotRealError
from cdframe.runtime._memory import require_room, shape_of

_FLOAT64 = np.dtype(np.float64)
_FLOAT32 = np.dtype(np.float32)
_NOT_REAL = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates"}


def real_array(
    name: str,
    value: object,
    *,
    allow_infinite: bool = False,
    keep_float32: bool = False,
    check_finite: bool = True,
) -> NDArray[Any]:
    """Return `value` as a native, aligned float64 array, without a copy if it is one.

    Masked entries, complex numbers, text and ragged lists are always refused. NaN is refused
    unless `check_finite` is False, and so is infinity unless `allow_infinite` is True.
    """
    array = value if type(value) is np.ndarray else as_ndarray(name, value)
    if check_finite or array.dtype.char not in "df":  # a memory map may be larger than memory
        require_room(name, array.shape)
    if array.dtype is not _FLOAT64 or not array.flags.aligned:
        array = _as_float(name, array, keep_float32)
    if check_finite:
        _require_finite(name, array, allow_infinite)
    return array


def real_vector(
    name: str, value: object, size: int | None = None, *, allow_infinite: bool = False
) -> NDArray[np.float64]:
    """Return a scalar, vector, row or column as a contiguous 1-D float64 array.

    A scalar comes back with length 1. Anything else must have `size` entries, if that is given.
    The result may share memory with `value`.
    """
    if isinstance(value, float) and math.isfinite(value):
        return np.array((value,))
    if type(value) is not np.ndarray and sp.issparse(value):
        value = _dense_vector(name, value, size)
    array = real_array(name, value, allow_infinite=allow_infinite)
    if array.ndim:
        _require_vector(name, array.shape, size)
    return array.ravel()


def require_real_dtype(name: str, dtype: np.dtype[Any]) -> None:
    """Refuse every dtype but booleans, integers and floats."""
    if dtype.kind not in "biuf":
        refusal = ComplexError if dtype.kind == "c" else NotRealError
        found = _NOT_REAL.get(dtype.kind, f"values of dtype {dtype}")
        raise refusal(f"{name} must hold real numbers, not {found}")


def as_ndarray(name: str, value: Any) -> NDArray[Any]:
    """Return a dense array of any dtype, unless that would lose a mask or gather a matrix."""
    if isinstance(value, (float, int)):
        return np.asarray(value)
    if sp.issparse(value) or is_pydata_sparse(value):
        raise TypeError(f"{name} must be dense, not a sparse matrix")
    _refuse_gathering(name, value)
    if is_dask_array(value):  # only its chunks know of a mask
        value = value.compute()
    _refuse_masked(name, value)
    if isinstance(value, (list, tuple, range)):
        require_room(name, shape_of(value))
    if _is_numeric_table(value):
        # NumPy would take pandas' nullable types through one Python object per entry.
        value = value.to_numpy(dtype=np.float64, na_value=np.nan)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows must all have one length") from error


def is_dask_array(value: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(value, module.Array)


def is_pydata_sparse(value: object) -> bool:
    """Whether this is an array of the package `sparse`."""
    return isinstance(value, getattr(sys.modules.get("sparse"), "SparseArray", ()))


def _refuse_gathering(name: str, value: Any) -> None:
    """NumPy would compute a Dask collection whole, which is right only for a vector."""
    lazy = hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None
    shape = getattr(value, "shape", ()) if lazy else ()
    if len(shape) > 1 and not any(n == 1 for n in shape if isinstance(n, int)):
        raise TypeError(
            f"{name} is a Dask collection, and would have to be gathered. Only Af of a Problem and "
            "X of an estimator stay on the workers, and only as a dask.array.Array: convert it to "
            "one, or load it into memory with .compute()"
        )


def _refuse_masked(name: str, value: Any) -> None:
    """NumPy would drop the mask of an array, or of the rows in a list."""
    parts = value if isinstance(value, (list, tuple)) else (value,)
    maskable = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, parts)))
    if maskable and any(map(np.ma.is_masked, parts)):
        raise ValueError(f"{name} has masked entries: fill them in or drop them")


def _is_numeric_table(value: Any) -> bool:
    """Whether this is a pandas object of numbers that NumPy cannot read directly."""
    if not type(value).__module__.startswith("pandas") or not hasattr(value, "to_numpy"):
        return False
    dtypes = set(value.dtypes) if value.ndim == 2 else {value.dtype}
    if len(dtypes) == 1 and isinstance(next(iter(dtypes)), np.dtype):
        return False
    return all(dtype.kind in "biuf" for dtype in dtypes)


def _as_float(name: str, array: NDArray[Any], keep_float32: bool) -> NDArray[Any]:
    dtype = array.dtype
    if dtype.kind == "O":
        return _from_objects(name, array)
    require_real_dtype(name, dtype)
    single = keep_float32 and dtype.kind == "f" and dtype.itemsize == 4
    if dtype.itemsize > 8:
        with np.errstate(over="ignore"):  # the overflow is reported as an infinite entry
            return array.astype(_FLOAT64)
    return array.astype(_FLOAT32 if single else _FLOAT64, copy=not array.flags.aligned)


def _from_objects(name: str, array: NDArray[Any]) -> NDArray[np.float64]:
    # astype alone would parse text and turn None into NaN.
    for kind in dict.fromkeys(map(type, array.flat)):
        if issubclass(kind, (numbers.Real, Decimal, np.bool_)):
            continue
        if kind is type(None) or kind.__name__ == "NAType":
            raise ValueError(f"{name} has missing values (None or NA)")
        if issubclass(kind, (list, tuple, np.ndarray)):
            raise ValueError(f"{name} is ragged: its entries must be numbers, not sequences")
        refusal, found = NotRealError, kind.__name__
        if issubclass(kind, (str, bytes)):
            found = "text"
        elif issubclass(kind, numbers.Complex):
            refusal, found = ComplexError, "complex numbers"
        raise refusal(f"{name} must hold real numbers, not {found}")
    try:
        return array.astype(_FLOAT64)
    except (OverflowError, ValueError) as error:
        raise ValueError(f"{name} has an entry that float64 cannot hold: {error}") from None


def _require_finite(name: str, array: NDArray[Any], allow_infinite: bool) -> None:
    good = array == array if allow_infinite else np.isfinite(array)
    if np.count_nonzero(good) == array.size:
        return
    index = np.unravel_index(np.argmin(good), array.shape)
    found = "NaN" if np.isnan(array[index]) else "infinity"
    where = f" at index {', '.join(map(str, index))}" if index else ""
    rule = "a number" if allow_infinite else "finite"
    raise ValueError(f"{name} contains {found}{where}: every entry must be {rule}")


def _require_vector(name: str, shape: tuple[int, ...], size: int | None) -> None:
    if len(shape) > 2 or (len(shape) == 2 and 1 not in shape):
        expected = "" if size is None else f" of shape ({size},)"
        raise ValueError(f"{name} must be a vector{expected}, but has shape {shape}")
    if size is not None and math.prod(shape) != size:
        raise ValueError(f"{name} has shape {shape}, but shape ({size},) is needed")


def _dense_vector(name: str, value: Any, size: int | None) -> NDArray[Any]:
    _require_vector(name, value.shape, size)
    require_real_dtype(name, value.dtype)
    try:
        # toarray trusts the indices; these two calls check them.
        if value.format in ("csr", "csc", "bsr"):
            value.copy().check_format(full_check=True)
        entries = value.tocoo()
        entries = sp.coo_array((entries.data, entries.coords), shape=entries.shape)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    return np.asarray(entries.toarray())
