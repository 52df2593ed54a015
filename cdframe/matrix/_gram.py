"""Weighted Gram matrices, built from slabs of rows so that little memory is needed."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe._types import Floats

_SLAB_ENTRIES = 1 << 18
# Above this share of non-zeros, dense products beat sparse ones.
_DENSE_ENOUGH = 0.05


def gram(data: Any, weights: Floats | None) -> Floats:
    """A' W A for a NumPy or SciPy matrix A."""
    rows, count = data.shape
    sparse = not isinstance(data, np.ndarray)
    if sparse:
        if data.nnz < _DENSE_ENOUGH * rows * count:
            data = data.astype(np.float64, copy=False)
            weighted = data if weights is None else sp.diags_array(weights) @ data
            return np.asarray((data.T @ weighted).toarray())
        data = data.tocsr()
    height = max(_SLAB_ENTRIES // max(count, 1), 256)
    result = np.zeros((count, count))
    for first in range(0, rows, height):
        slab = data[first : first + height]
        slab = np.asarray(slab.toarray() if sparse else slab, np.float64)
        if weights is not None:
            slab = slab * np.sqrt(weights[first : first + height, None])
        result += slab.T @ slab
    return result


def gram_cost(rows: int, count: int, nnz: float) -> float:
    """The nominal nanoseconds that `gram` takes."""
    if nnz < _DENSE_ENOUGH * rows * count:
        # Real rows differ in length, which makes several times more pairs than equal ones would.
        return 3e5 + 20 * nnz * (1 + nnz / rows) + 5 * count**2
    return 3e4 + rows * count * (2 + count / 30) + (10 * nnz if nnz < rows * count else 0)
