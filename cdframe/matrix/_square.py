"""Parts of a symmetric matrix."""

from typing import Any

import numpy as np

from cdframe.base._types import Indices
from cdframe.matrix._interface import Matrix


def principal(matrix: Matrix, entries: Indices) -> Any:
    """The chosen rows and columns, in Fortran or CSC order. The caller must not change them."""
    data = matrix.data
    if len(entries) == matrix.shape[0]:
        return data
    if isinstance(data, np.ndarray):
        return data.T[entries[:, None], entries].T
    return data[:, entries][entries].tocsc()
