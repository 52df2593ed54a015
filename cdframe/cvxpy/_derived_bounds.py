"""Guards against the wrong bounds that CVXPY 1.9 derives for its own variables.

It bounds `A @ x` by NaN where 0 meets infinity, and a later product turns that NaN into 0. A solver
that takes bounds is so handed another problem: a plain SVM gets every hinge fixed at 1.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np


def _sound() -> bool:
    free: Any = 2 * (np.array([[1.0, -1.0]]) @ cp.Variable(2))
    if not hasattr(free, "get_bounds"):  # older versions derive none
        return True
    with np.errstate(invalid="ignore"):
        return not np.isfinite(free.get_bounds()).any()


def _repair() -> None:
    """Make those NaNs infinite. That only drops false bounds, for every solver in the process."""
    module: Any = getattr(cp.utilities, "bounds", None)
    if (original := getattr(module, "matmul_bounds", None)) is None:
        return

    def matmul_bounds(*ends: Any) -> tuple[Any, ...]:
        with np.errstate(invalid="ignore"):
            pairs = zip(original(*ends), (-np.inf, np.inf), strict=True)
        return tuple(_without_nan(bound, far) for bound, far in pairs)

    module.matmul_bounds = matmul_bounds


def _without_nan(bound: Any, far: float) -> Any:
    if not hasattr(bound, "toarray"):
        return np.where(np.isnan(bound), far, bound)
    return _without_nan(bound.toarray(), far) if np.isnan(bound.data).any() else bound


def bounds_can_be_trusted() -> bool:
    """Repair CVXPY if it needs that. Should it fail, bounds must come as rows, and none derived."""
    if not _sound():
        _repair()
    return _sound()
