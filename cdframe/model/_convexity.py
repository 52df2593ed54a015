"""Makes a Q convex that is indefinite only by its rounding, and refuses any other."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import EPS, Floats
from cdframe.matrix._sparse import is_sparse
from cdframe.runtime._costs import MAX_FACTORED
from cdframe.runtime._forks import delaying_forks
from cdframe.runtime._threads import aside

# With the diagonal scaled to 1, the least eigenvalue may be this share of the largest below zero: a
# covariance that was saved to five or six digits gets there.
_ROUNDED = 1e-5
_SECONDS_PER_CUBE = 2e-10
_LANCZOS_TOL = 1e-3


class Indefinite(ValueError):
    """A quadratic form is further from convex than rounding explains."""


def convexified(entries: Any, name: str) -> Any:
    """A float64 copy of Q, whose diagonal is raised by the least share that makes it semidefinite.

    The units of the variables change neither that share nor a refusal. Variables that Q does not
    couple to others keep their diagonal.
    """
    Q: Any = (sp.csc_array if is_sparse(entries) else np.array)(entries, dtype=np.float64)
    diagonal, filled = Q.diagonal(), (Q != 0).sum(axis=0)
    refusal = f"{name} must be positive semidefinite for a convex problem, but is indefinite"
    if len(flat := np.flatnonzero((diagonal <= 0) & (filled > 0))):
        k = flat[0]
        raise Indefinite(
            f"{refusal}: {name}[{k}, {k}] is {diagonal[k]:.3g}, in a row that is not zero. If "
            "that is rounding, set the row and its column to zero, or give more digits"
        )
    shift = np.zeros(len(diagonal))
    if len(coupled := np.flatnonzero(filled > 1)):
        scale = sp.diags_array(diagonal[coupled] ** -0.5)
        unit = scale @ Q[np.ix_(coupled, coupled)] @ scale
        least, largest = _extreme_eigenvalues(unit)
        if not least > -_ROUNDED * largest:
            raise Indefinite(
                f"{refusal}: with its diagonal scaled to 1, it has the negative eigenvalue "
                f"{least:.3g}, and its largest is {largest:.3g}. Rounding explains only "
                f"{_ROUNDED:g} of that. If {name} is a noisy estimate, raise its negative "
                f"eigenvalues to zero, or add {-least:.3g} times its diagonal"
            )
        shift[coupled] = max(EPS * largest - least, 0.0) * diagonal[coupled]
    return _shifted(Q, shift)


def _shifted(Q: Any, shift: Floats) -> Any:
    if is_sparse(Q):
        return sp.csc_array(Q + sp.diags_array(shift))
    Q[np.diag_indices_from(Q)] += shift
    return Q


def _extreme_eigenvalues(part: Any) -> tuple[float, float]:
    """Of a matrix whose diagonal is 1."""
    size, entry = part.shape[0], float(abs(part).max())
    if entry * EPS > 1:  # the products could overflow, and its pair of variables settles it
        return 1 - entry, 1 + entry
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
