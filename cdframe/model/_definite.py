"""A cheap test that a symmetric Q is positive semidefinite.

It works on C = S Q S, where the diagonal matrix S gives C a unit diagonal, so the units of the
variables do not matter. Above `_CHOLESKY_SIZE` variables it can miss a small negative eigenvalue.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.matrix import Matrix
from cdframe.matrix._sparse import is_sparse

_CHOLESKY_SIZE = 1000
_LANCZOS_STEPS = 20
EIGENVALUE_ROUNDOFF = 16 * EPS  # of an eigenvalue, beside the largest
_CHUNK_ENTRIES = 2**16


def rounding_level(dtype: np.dtype[Any]) -> float:
    """How far an entry of C may be off after a long computation in this dtype."""
    return 1e-4 if dtype == np.float32 else 1e-8


def seems_semidefinite(entries: Any, diagonal: Floats, matrix: Matrix) -> bool:
    """`entries` is Q as an ndarray or without duplicates, and `matrix` multiplies by it."""
    if not len(diagonal):
        return True
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    row_sums, largest = _magnitudes(entries, scale)
    if diagonal.min() < 0 or row_sums[diagonal == 0].any():
        return False
    roundoff = EIGENVALUE_ROUNDOFF * float(row_sums.max())
    if not largest <= 1 + rounding_level(entries.dtype):
        return False
    if row_sums.max() <= 2 + roundoff:  # diagonally dominant
        return True
    coupled = np.flatnonzero(row_sums > 1 + EIGENVALUE_ROUNDOFF)
    if len(coupled) <= _CHOLESKY_SIZE:
        part = entries if len(coupled) == len(scale) else entries[:, coupled][coupled]
        return _has_cholesky(part, scale[coupled], roundoff)
    # The shift would cost a copy and all eigenvalues, so what rounding explains is left to the run.
    level = rounding_level(entries.dtype) + roundoff * float(np.finfo(entries.dtype).eps) / EPS
    return _least_ritz_value(matrix, scale) >= -level


def _magnitudes(entries: Any, scale: Floats) -> tuple[Floats, float]:
    """The row sums of |C|, and its largest entry."""
    size = len(scale)
    if is_sparse(entries):
        values = np.abs(entries.data) * scale[entries.indices]
        values *= np.repeat(scale, np.diff(entries.indptr))
        sums = np.bincount(entries.indices, weights=values, minlength=size)
        return sums.astype(np.float64), values.max(initial=0.0)
    by_rows = entries if entries.strides[1] == entries.itemsize else entries.T  # it is symmetric
    row_sums, largest = np.empty(size), 0.0
    step = max(1, _CHUNK_ENTRIES // size)
    for top in range(0, size, step):
        rows = slice(top, top + step)
        chunk = np.abs(by_rows[rows], dtype=np.float64)
        chunk *= scale
        row_sums[rows] = chunk.sum(axis=1) * scale[rows]
        largest = max(largest, (chunk.max(axis=1) * scale[rows]).max())
    return row_sums, largest


def _has_cholesky(entries: Any, scale: Floats, shift: float) -> bool:
    unit = (entries.toarray() if is_sparse(entries) else entries) * scale
    unit *= scale[:, None]
    np.fill_diagonal(unit, 1 + shift)
    try:
        np.linalg.cholesky(unit)
    except np.linalg.LinAlgError:
        return False
    return True


def _least_ritz_value(matrix: Matrix, scale: Floats) -> float:
    """An upper bound on the least eigenvalue of C, by Lanczos' method."""
    vector = np.random.default_rng(0).standard_normal(len(scale))
    vector /= np.linalg.norm(vector)
    previous, beta = np.zeros_like(vector), 0.0
    tridiagonal = np.zeros((_LANCZOS_STEPS + 1, _LANCZOS_STEPS))
    for k in range(_LANCZOS_STEPS):
        image = scale * matrix.matvec(scale * vector) - beta * previous
        alpha = float(vector @ image)
        image -= alpha * vector
        beta = float(np.linalg.norm(image))
        tridiagonal[k : k + 2, k] = alpha, beta
        if beta <= 1e-8 * max(1.0, abs(alpha)):  # an invariant subspace: the rest is noise
            break
        previous, vector = vector, image / beta
    return float(np.linalg.eigvalsh(tridiagonal[: k + 1, : k + 1], UPLO="L")[0])
