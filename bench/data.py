"""Data sets, and the generated ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Target = Literal["values", "signs", "classes", "volume"]

# Rows, columns and density.
SHAPES = {
    "wide": (200, 10_000, 1.0),
    "tall": (20_000, 200, 1.0),
    "sparse": (10_000, 50_000, 0.001),
}
GENERATED = [*SHAPES, "image"]
_VOXELS = 8000


@dataclass(frozen=True)
class Data:
    """A matrix stored by columns, and what can be predicted from it.

    The targets are centred "values", "signs" of ±1, and "classes" as one-hot rows. A "volume"
    is a 3-D image, of which X takes measurements.
    """

    X: Any
    targets: dict[Target, Floats]


def standardise(X: NDArray[Any]) -> Floats:
    centred = np.array(X, dtype=np.float64, order="F")
    centred -= centred.mean(axis=0)
    deviation = centred.std(axis=0)
    centred /= np.where(deviation > 0, deviation, 1.0)
    return centred


def by_columns(X: Any) -> Any:
    """CSC with 32-bit indices, the only sparse form that all peers take."""
    X = sp.csc_matrix(X, dtype=np.float64)
    X.sum_duplicates()
    return sp.csc_matrix((X.data, X.indices, X.indptr), shape=X.shape)


def stored_bytes(X: Any) -> int:
    arrays = [X] if isinstance(X, np.ndarray) else [X.data, X.indices, X.indptr]
    return sum(array.nbytes for array in arrays)


def lambda_max(X: Any, y: Floats) -> float:
    """The least weight at which the Lasso's solution is zero."""
    return float(np.abs(X.T @ y).max())


def evenly_sparse(rng: np.random.Generator, rows: int, columns: int, per_column: int) -> Any:
    """A CSC array with one normal entry in each of a column's equal stretches of rows."""
    stretch = rows // per_column
    indices = rng.integers(stretch, size=(columns, per_column), dtype=np.int32)
    indices += stretch * np.arange(per_column, dtype=np.int32)
    edges = per_column * np.arange(columns + 1, dtype=np.int32)
    arrays: Any = rng.standard_normal(indices.size), indices.ravel(), edges
    return sp.csc_array(arrays, shape=(rows, columns))


def one_hot(labels: NDArray[Any]) -> Floats:
    return np.asarray(labels[:, None] == np.unique(labels), dtype=np.float64)


def generate(rows: int, columns: int, density: float) -> Data:
    """Noisy targets from a few columns. Dense columns are correlated, sparse ones like words."""
    rng = np.random.default_rng(0)
    X = _correlated(rng, rows, columns) if density == 1 else _wordlike(rng, rows, columns, density)
    support = rng.choice(columns, max(4, min(rows, columns) // 10), replace=False)
    scores = X[:, support] @ rng.standard_normal((len(support), 4))
    scores += 0.3 * scores.std() * rng.standard_normal(scores.shape)
    values = scores[:, 0] - scores[:, 0].mean()
    signs = np.where(values > 0, 1.0, -1.0)
    return Data(X, {"values": values, "signs": signs, "classes": one_hot(scores.argmax(axis=1))})


def measured(volume: NDArray[Any], rows: int = 200) -> Data:
    """Gaussian measurements of an image, thinned to a size that a conic solver can take."""
    stride = 1
    while (thinned := volume[::stride, ::stride, ::stride]).size > _VOXELS:
        stride += 1
    if not thinned.any():
        raise ValueError("nothing to fit: the volume is zero")
    image = thinned.astype(np.float64)
    X = np.random.default_rng(0).normal(0, rows**-0.5, (image.size, rows)).T
    return Data(X, {"volume": image / np.abs(image).max()})


def phantom(side: int, rows: int) -> Data:
    """Two boxes on an empty ground."""
    volume, third = np.zeros((side, side, side)), side // 3
    volume[:third, third:, :third], volume[-third:, :third, third:-third] = 1.0, -0.5
    return measured(volume, rows)


def generated(name: str, quick: bool) -> Data:
    if name == "image":
        return phantom(6, 40) if quick else phantom(15, 200)
    rows, columns, density = SHAPES[name]
    if quick:
        return generate(rows // 10, columns // 10, min(1.0, 10 * density))
    return generate(rows, columns, density)


def _correlated(rng: np.random.Generator, rows: int, columns: int) -> Floats:
    X = rng.standard_normal((columns, rows)).T
    for j in range(1, columns):
        X[:, j] = 0.6 * X[:, j - 1] + 0.8 * X[:, j]
    return standardise(X)


def _wordlike(rng: np.random.Generator, rows: int, columns: int, density: float) -> Any:
    per_row = max(2, round(density * columns))
    frequency = 1 / (10 + np.arange(columns))
    words = rng.choice(columns, rows * per_row, p=frequency / frequency.sum())
    entries = rng.exponential(size=len(words)) / np.sqrt(2 * per_row)
    row = np.arange(rows).repeat(per_row)
    return by_columns(sp.coo_matrix((entries, (row, words)), shape=(rows, columns)))
