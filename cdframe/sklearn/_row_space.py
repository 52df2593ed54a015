"""A start for a ridge penalty on wide data, from the same fit in the span of the rows.

The coefficients lie in that span (the representer theorem). The kernel squares the condition
number, so its solution is only a start, and the proof comes from X itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cdframe.base._types import EPS
from cdframe.matrix import StoredMatrix
from cdframe.matrix._gram import slab_gram
from cdframe.runtime._costs import MAX_FACTORED
from cdframe.sklearn._design import Design
from cdframe.sklearn._fitting import Fit, Fitter

_WIDE = 4  # columns per row, from which the smaller problem repays its eigenvectors


def row_space_suits(fitter: Fitter) -> bool:
    X, penalty = fitter.design.X, fitter.penalty
    rows, size = X.shape
    cold = fitter.start is None and fitter.alphas is None
    uniform_ridge = penalty.is_ridge and penalty.weights.min() == penalty.weights.max() > 0
    in_memory = not X.sparse and X.room == np.inf
    return cold and uniform_ridge and in_memory and _WIDE * rows <= min(size, 2 * MAX_FACTORED)


def started_in_row_space(fitter: Fitter, fit: Callable[[Fitter], Fit]) -> Fitter:
    design, penalty = fitter.design, fitter.penalty
    X, centre = design.X.data, design.centre
    kernel = slab_gram(X.shape[::-1], lambda i, j: (X[:, i:j] - centre[i:j]).T)
    if not (np.isfinite(kernel).all() and kernel.any()):
        return fitter
    squares, vectors = np.linalg.eigh(kernel)
    kept = squares > len(squares) * EPS * squares[-1]
    lengths, vectors, rank = np.sqrt(squares[kept]), vectors[:, kept], np.count_nonzero(kept)
    weights, lower, upper = (v[:rank] for v in (penalty.weights, penalty.lower, penalty.upper))
    small = fit(
        Fitter(
            Design(StoredMatrix.trusted(vectors * lengths), design.weights, design.intercept),
            replace(penalty, weights=weights, lower=lower, upper=upper),
            fitter.options._replace(verbose=False),
        )
    )
    shares = (vectors / lengths) @ small.coef[0].T
    coef = design.X.rmatmat(shares).T - np.outer(shares.sum(axis=0), centre)
    return replace(fitter, start=(coef, small.intercept[0] - coef @ centre))
