"""Checks on the data of a fit or a prediction."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from cdframe.atoms._atom import Atom
from cdframe.atoms._layout import lay_out
from cdframe.base._errors import ComplexError, NotRealError
from cdframe.base._frames import naming_columns, refuse_categories
from cdframe.base._types import Floats, Indices
from cdframe.base._validate import (
    as_ndarray,
    is_dask_array,
    real_array,
    real_vector,
    require_real_dtype,
)
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._lines import check_indices
from cdframe.matrix._sparse import is_sparse
from cdframe.matrix._storable import as_scipy, storable
from cdframe.model._matrices import read_matrix
from cdframe.model._vectors import ONE, ZERO
from cdframe.runtime._memory import require_room


def features(estimator: Any, X: Any, *, reset: bool, check_values: bool = True) -> Matrix:
    """X where it lies. The estimator records, or checks, the count and names of its columns."""
    refuse_categories("X", X)
    with _in_scikit_learns_words(), naming_columns("X", X):
        data = as_scipy("X", X)
        if not is_sparse(data) and not is_dask_array(data):
            data = real_array("X", data, keep_float32=True, check_finite=False)
        if data.ndim != 2:
            raise ValueError(
                f"X must be a matrix, but has shape {data.shape}. Reshape your data to a row for "
                "each sample and a column for each feature"
            )
        for count, unit in zip(data.shape, ("sample", "feature"), strict=True):
            if count == 0:
                raise ValueError(
                    f"X has 0 {unit}(s) (shape={data.shape}) while a minimum of 1 is required."
                )
    # A frame with the wrong columns is often full of NaN, so its names are checked first.
    if named := hasattr(X, "columns"):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    with _in_scikit_learns_words(), naming_columns("X", X):
        if check_values or is_dask_array(data):
            matrix = read_matrix("X", data).matrix
        else:
            check_indices(data := storable("X", data), "X")
            matrix = StoredMatrix.trusted(data)
    if reset and type(X) is np.ndarray:  # scikit-learn takes longer to see that than to fit
        vars(estimator).pop("feature_names_in_", None)
        estimator.n_features_in_ = matrix.shape[1]
    elif not named:  # the shape of a Dask array may have been unknown until now
        blank = np.broadcast_to(0.0, (1, matrix.shape[1]))
        validate_data(estimator, blank, reset=reset, skip_check_array=True)
    return matrix


def products(estimator: Any, X: Any, coef: Floats) -> tuple[Floats, Any]:
    """X coef', and the type of X's numbers. A NaN or an infinity shows in a product that reads it,
    which saves a pass to look for one."""
    matrix = features(estimator, X, reset=False, check_values=False)
    require_room("the array of scores", (matrix.shape[0], len(coef)))
    with np.errstate(all="ignore"):
        scores = matrix.matmat(coef.T)
    if not matrix.distributed:
        # A product by columns skips those whose coefficients are zero.
        read_all = coef.any(axis=0).all() if matrix.has_columns else coef.any()
        if not (read_all and np.isfinite(scores).all()):
            with naming_columns("X", X):
                StoredMatrix(source(matrix), "X", allow_faint=True)
    return scores, matrix.dtype


def given_data(**data: Any) -> dict[str, Any]:
    """The keywords that were given, for a method that need not take the others."""
    return {name: value for name, value in data.items() if value is not None}


def source(X: Matrix) -> Any:
    """The array that the matrix was made from."""
    return getattr(X, "array") if X.distributed else X.data  # noqa: B009


@contextmanager
def _in_scikit_learns_words() -> Iterator[None]:
    """Its estimator checks prescribe the type and the wording of two refusals."""
    try:
        yield
    except ComplexError as error:
        raise ValueError(f"{error}. Complex data not supported") from None
    except NotRealError as error:
        advice = "the argument must be free of strings and the like: encode them as numbers"
        raise TypeError(f"{error}; {advice}") from None


def labels(y: Any, rows: int) -> tuple[Any, Indices]:
    """The classes, and the number of each sample's."""
    _require_given(y)
    array = as_ndarray("y", y)
    _require_rows(array, rows)
    if type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in "biuf":
        classes = np.unique(y)
        whole = y.dtype.kind != "f" or (np.isfinite(classes) & (classes == classes.round())).all()
        if whole and 2 * len(classes) <= rows:  # nothing for scikit-learn's slow checks to find
            return classes, classes.searchsorted(y)
    if array.dtype.kind == "c":
        with _in_scikit_learns_words():
            require_real_dtype("y", array.dtype)
    # scikit-learn has its own types for the classes of pandas' nullable columns.
    y = check_array(y if hasattr(y, "iloc") else array, ensure_2d=False, dtype=None, input_name="y")
    check_classification_targets(y := column_or_1d(y, warn=True))
    classes, codes = np.unique(y, return_inverse=True)
    return classes, codes


def targets(y: Any, rows: int, *, several: bool = False) -> Floats:
    """y with one number per sample, or one row if there may be several targets."""
    _require_given(y)
    with _in_scikit_learns_words(), naming_columns("y", y):
        array = real_array("y", y)
    _require_rows(array, rows)
    return array if several or array.ndim == 1 else np.asarray(column_or_1d(array, warn=True))


def _require_given(y: Any) -> None:
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")


def _require_rows(y: Any, rows: int) -> None:
    if y.ndim not in (1, 2) or 0 in y.shape[1:]:
        raise ValueError(f"y has shape {y.shape}, but needs an entry for each of {rows} samples")
    if len(y) != rows:
        raise ValueError(f"inconsistent numbers of samples: X has {rows} and y has {len(y)}")


def per_item(name: str, value: Any, size: int, *, allow_infinite: bool = False) -> Floats:
    """A scalar or a vector, as a new vector of this size."""
    return np.zeros(size) + real_vector(name, value, size, allow_infinite=allow_infinite)


def non_negative(name: str, value: Any, size: int, *, allow_infinite: bool = False) -> Floats:
    """Weights, which are ones by default."""
    if value is None:
        return np.ones(size)
    weights = per_item(name, value, size, allow_infinite=allow_infinite)
    if (weights < 0).any():
        raise ValueError(f"{name} must not be negative, but has {weights.min():g}")
    return weights


def sample_weights(value: Any, rows: int, name: str = "sample_weight") -> Floats:
    if value is None:
        return np.ones(rows)
    weights = non_negative(name, value, rows)
    if not weights.any():
        raise ValueError(f"{name} is zero for every sample")
    if weights.max() > np.finfo(float).max / (2 * rows):
        raise ValueError(f"{name} is so large that its sum may overflow: rescale it")
    return weights


def offsets(value: Any, shape: tuple[int, ...]) -> Floats:
    """What is added to scores of this shape: a scalar, one per sample, or one per score."""
    if value is None:
        return np.zeros(shape)
    array = real_array("offset", value)
    if array.shape in ((shape[0],), (shape[0], 1)):
        array = array.reshape(-1, *[1] * (len(shape) - 1))
    elif array.ndim and array.shape != shape:
        raise ValueError(f"offset has shape {array.shape}, but shape {shape} is needed")
    return np.broadcast_to(array, shape)


def require_parameters(name: str, atom: Atom, size: int, edges: Indices | None) -> None:
    """Check the atom's parameters against its entries, before `Problem` would call it f, g or h."""
    try:
        lay_out((atom,), None, edges, size, ONE, ONE, ZERO)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
