"""Sparse matrices of pandas and of the package `sparse`, which must not be made dense."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._validate import is_pydata_sparse, real_array


def as_scipy(name: str, value: Any) -> Any:
    """Return another package's sparse matrix as SciPy's, and anything else as it is."""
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
