"""Checks on the data of a fit or a prediction."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from cdframe._types import Floats
from cdframe._validate import (
    is_dask_array,
    real_array,
    real_vector,
    refuse_gathering,
    require_real_dtype,
)
from cdframe.matrix import Matrix
from cdframe.matrix._sparse import is_sparse
from cdframe.matrix._storable import storable
from cdframe.model._matrices import read_matrix


def features(estimator: Any, X: Any, *, reset: bool) -> Matrix:
    """X where it lies. The estimator records, or checks, the count and names of its columns."""
    if is_dask_array(X):
        matrix = read_matrix("X", X).matrix
        validate_data(
            estimator, np.broadcast_to(0.0, matrix.shape), reset=reset, skip_check_array=True
        )
        return matrix
    refuse_gathering("X", X)
    _refuse_lossy("X", X)
    if is_sparse(X) and X.ndim == 2:
        X = storable("X", X)  # SciPy's own conversions trust the indices
    elif isinstance(X, np.matrix):
        X = np.asarray(X)
    X = validate_data(
        estimator,
        X,
        reset=reset,
        accept_sparse=("csc", "csr"),
        dtype=(np.float64, np.float32),
        ensure_all_finite=False,  # the matrix checks this in its own first pass
    )
    return read_matrix("X", X).matrix


def source(X: Matrix) -> Any:
    """The array that the matrix was made from."""
    return getattr(X, "array") if X.distributed else X.data  # noqa: B009


def _refuse_lossy(name: str, value: Any) -> None:
    """scikit-learn would drop a mask and parse text."""
    if isinstance(value, np.ma.MaskedArray):
        real_array(name, value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "USM":
        require_real_dtype(name, value.dtype)


def labels(y: Any, rows: int, *, dtype: Any = None, several: bool = False) -> Any:
    """y as an array with one entry per sample, or one row if there may be several targets."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")
    if np.ma.is_masked(y):
        raise ValueError("y has masked entries: fill them in or drop them")
    y = np.asarray(y) if isinstance(y, np.matrix) else y
    y = check_array(y, ensure_2d=False, dtype=dtype, input_name="y")
    if len(y) != rows:
        raise ValueError(f"inconsistent numbers of samples: X has {rows} and y has {len(y)}")
    return y if several else column_or_1d(y, warn=True)


def targets(y: Any, rows: int, *, several: bool = False) -> Floats:
    _refuse_lossy("y", y)
    return np.asarray(labels(y, rows, dtype=np.float64, several=several))


def per_item(name: str, value: Any, size: int, *, allow_infinite: bool = False) -> Floats:
    """A scalar or a vector, as a new vector of this size."""
    return np.zeros(size) + real_vector(name, value, size, allow_infinite=allow_infinite)


def non_negative(name: str, value: Any, size: int) -> Floats:
    """Weights, which are ones by default."""
    weights = per_item(name, 1.0 if value is None else value, size)
    if (weights < 0).any():
        raise ValueError(f"{name} must not be negative, but has {weights.min():g}")
    return weights


def sample_weights(value: Any, rows: int) -> Floats:
    weights = non_negative("sample_weight", value, rows)
    if not weights.any():
        raise ValueError("sample_weight is zero for every sample")
    return weights


def offsets(value: Any, shape: tuple[int, ...]) -> Floats:
    """What is added to scores of this shape: a scalar, one per sample, or one per score."""
    array = real_array("offset", 0.0 if value is None else value)
    if array.shape in ((shape[0],), (shape[0], 1)):
        array = array.reshape(-1, *[1] * (len(shape) - 1))
    elif array.ndim and array.shape != shape:
        raise ValueError(f"offset has shape {array.shape}, but shape {shape} is needed")
    return np.broadcast_to(array, shape)
