"""Makes a Q convex that is indefinite only by its rounding, and refuses any other."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import EPS, Floats
from cdframe.matrix._sparse import is_sparse
from cdframe.model._definite import EIGENVALUE_ROUNDOFF, rounding_level
from cdframe.runtime._costs import MAX_FACTORED
from cdframe.runtime._forks import delaying_forks
from cdframe.runtime._threads import aside

# The least eigenvalue may be this share of the largest below zero: a covariance that was saved to
# five or six digits gets there.
_ROUNDED = 1e-5
_SECONDS_PER_CUBE = 2e-10
_LANCZOS_TOL = 1e-3


def convexified(entries: Any, name: str) -> Any:
    """A float64 copy of Q, with the least shift of its diagonal that makes it semidefinite.

    Variables that Q does not couple to others keep their diagonal, unless it is negative.
    """
    Q: Any = (sp.csc_array if is_sparse(entries) else np.array)(entries, dtype=np.float64)
    diagonal = Q.diagonal()
    coupled = np.flatnonzero((Q != 0).sum(axis=0) > (diagonal != 0))
    part, shift = Q[np.ix_(coupled, coupled)], np.maximum(-diagonal, 0.0)
    # Floating point rounds each entry in proportion, and a shift in proportion keeps small ones.
    if len(coupled) and not shift.any() and (own := diagonal[coupled]).all():
        unit = part / np.sqrt(own) / np.sqrt(own)[:, None]
        least, largest = _extreme_eigenvalues(unit) if abs(unit).max() < 2 else (-np.inf, 1.0)
        if least >= -rounding_level(entries.dtype) - EIGENVALUE_ROUNDOFF * largest:
            shift[coupled] = max(EPS * largest - least, 0.0) * own
            return _shifted(Q, shift)
    least, largest = _extreme_eigenvalues(part) if len(coupled) else (0.0, 0.0)
    shift[coupled] = max(EPS * largest - least, 0.0)
    least, largest = min(least, diagonal.min()), max(largest, diagonal.max())
    if not least >= -_ROUNDED * largest:
        raise ValueError(
            f"{name} must be positive semidefinite for a convex problem, but is indefinite: it has "
            f"the negative eigenvalue {least:.3g}, and its largest is {largest:.3g}. Rounding "
            f"explains only {_ROUNDED:g} of that. If {name} is a noisy estimate, raise its "
            "negative eigenvalues to zero, or add as much to its diagonal"
        )
    return _shifted(Q, shift)


def _shifted(Q: Any, shift: Floats) -> Any:
    if is_sparse(Q):
        return sp.csc_array(Q + sp.diags_array(shift))
    Q[np.diag_indices_from(Q)] += shift
    return Q


def _extreme_eigenvalues(part: Any) -> tuple[float, float]:
    size = part.shape[0]
    if is_sparse(part) and size > MAX_FACTORED:
        return aside(lambda: _by_lanczos(sp.csc_array(part)), np.inf)
    dense = part.toarray() if is_sparse(part) else part
    values = aside(lambda: np.linalg.eigvalsh(dense), _SECONDS_PER_CUBE * size**3)
    return float(values[0]), float(values[-1])


def _by_lanczos(Q: Any) -> tuple[float, float]:
    """A least eigenvalue near zero is too close to the others, and needs a shift and inversion."""
    with delaying_forks:
        from scipy.sparse.linalg import eigsh  # slow to import

    start = np.random.default_rng(0).standard_normal(Q.shape[0])

    def one(matrix: Any, **options: Any) -> float:
        return float(eigsh(matrix, 1, v0=start, return_eigenvectors=False, **options)[0])

    largest = one(Q, which="LA", tol=_LANCZOS_TOL)
    top = float(abs(Q).sum(axis=0).max())
    least = top - one(top * sp.eye_array(Q.shape[0]) - Q, which="LA", tol=_LANCZOS_TOL / 10)
    if least < -_ROUNDED * largest:
        return least, largest
    return one(Q, sigma=-2 * _ROUNDED * largest, tol=_LANCZOS_TOL) * (1 + _LANCZOS_TOL), largest
