"""Drops the half of a complex equality that is only rounding.

CVXPY splits the equality into real and imaginary rows. With Hermitian data the imaginary ones may
be 1e-16 x == 0, and cdframe would enforce that like any row in small units.
"""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings as s

from cdframe.base._types import EPS

_ROUNDING = 64 * EPS  # of the other half: what a few products of complex matrices leave


def drop_rounding(data: dict[str, Any], equalities: Set[int]) -> None:
    """The real rows keep the id of each of these equalities, and its imaginary rows come next."""
    A, b, first = sp.csr_array(data[s.A]), data[s.B], 0
    sizes = np.column_stack([abs(A).max(axis=1).toarray().ravel(), np.abs(b)])
    kept = np.ones(len(b), np.bool_)
    for constraint in data[s.PARAM_PROB].constraints:
        if constraint.id in equalities:
            halves = first + np.arange(2 * constraint.size).reshape(2, -1)
            kept[halves] = ~(sizes[halves] <= _ROUNDING * sizes[halves[::-1]]).all(axis=2)
        first += constraint.size
    data[s.A], data[s.B] = sp.diags_array(kept * 1.0) @ A, np.where(kept, b, 0.0)
