"""Matrix arguments, which share the caller's memory whenever the engine can read it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cdframe.base._frames import naming_columns
from cdframe.base._validate import is_dask_array
from cdframe.engine._columns import Columns
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._mapped import in_place
from cdframe.matrix._storable import storable
from cdframe.model._loan import Loan
from cdframe.runtime._forks import delaying_forks
from cdframe.runtime._memory import VECTORS, require_room


class Operand(NamedTuple):
    """A matrix as the user sees it, and as the methods do. A public `Matrix` is written out when
    the user asks for it. The loans are of the caller's arrays that it reads."""

    public: Any
    matrix: Matrix
    loans: tuple[Loan, ...] = ()


def read_matrix(name: str, value: Any) -> Operand:
    if isinstance(value, Operand):
        return value
    if isinstance(value, Matrix):
        require_room(f"{name} has shape {value.shape}", max(value.shape), VECTORS)
        return Operand(value, value)
    if is_dask_array(value):
        with delaying_forks:
            from cdframe.matrix._dask import DaskMatrix  # Dask is optional

        return Operand(value, DaskMatrix(value, name))
    with naming_columns(name, value):
        data = storable(name, value)
        return Operand(data, in_place(StoredMatrix(data, name)), (Loan(name, data),))


def identity(size: int) -> Matrix:
    """It is made without SciPy, whose constructor takes as long as the rest of a small problem."""
    edges = np.arange(size + 1, dtype=np.int32 if size < 2**31 - 1 else np.int64)
    ones = np.ones(size)
    return StoredMatrix.trusted(Columns(ones, edges[:-1], edges[:-1], edges[1:], size), ones)
