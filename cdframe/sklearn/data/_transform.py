"""The columns that the penalty sees: in its order, standardised, and without those left out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats, Indices
from cdframe.matrix import Matrix
from cdframe.model._matrices import read_matrix
from cdframe.runtime._memory import require_room
from cdframe.sklearn.data._design import deviations
from cdframe.sklearn.data._inputs import source
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples


@dataclass(frozen=True)
class Transform:
    """X -> [X[:, order] · factors, bias].

    A feature that is left out has the factor 0, so that the penalty keeps its blocks. A `bias`
    other than 0 is a constant column, whose penalised coefficient gives the intercept.
    """

    order: Indices | None
    factors: Floats | None
    bias: float

    @classmethod
    def of(
        cls,
        samples: Samples,
        penalty: Penalty,
        standardize: bool,
        bias: float,
        *,
        absorbed: bool,
        blurred: bool,
    ) -> tuple[Transform, Penalty]:
        """Also the penalty on the new columns, all of whose weights are finite.

        A constant column is `absorbed` if the model has another intercept, or needs none. It is
        then left out under `standardize`, or if a column is `blurred`: constant but for rounding.
        """
        order, factors = penalty.order, None
        if standardize or blurred or penalty.weights.max() == np.inf:
            factors, penalty = _scaled(samples, penalty, standardize, absorbed, blurred)
        if bias:
            penalty = penalty.extended(float(penalty.weights.any()))
        return cls(order, factors, bias), penalty

    def applied(self, samples: Samples) -> Samples:
        if self.order is None and self.factors is None and not self.bias:
            return samples
        moments = [group.transformed(self.order, self.factors) for group in samples.moments]
        return replace(samples, X=self._matrix(samples.X), moments=moments)

    def _matrix(self, X: Matrix) -> Matrix:
        data = source(X)
        if isinstance(data, np.ndarray):
            require_room("X", data.shape)
            data = np.asarray(data)
        if self.order is not None:
            data = data[:, self.order]
        if self.factors is not None:
            data = _times_columns(data, self.factors) if sp.issparse(data) else data * self.factors
        if self.bias:
            column: Any = np.full((X.shape[0], 1), self.bias)
            sparse = sp.issparse(data)
            data = sp.hstack([data, column], data.format) if sparse else np.hstack([data, column])
        return read_matrix("X", data).matrix

    def forward(self, coef: Floats, intercept: Floats) -> tuple[Floats, Floats]:
        """A model of X, with a row for each score, as one of the new columns."""
        coef = coef if self.order is None else coef[:, self.order]
        if self.factors is not None:
            coef = coef / np.where(self.factors, self.factors, np.inf)
        if self.bias:
            return np.column_stack([coef, intercept / self.bias]), 0 * intercept
        return coef, intercept

    def back(self, coef: Floats, intercept: Floats) -> tuple[Floats, Floats]:
        if self.bias:
            coef, intercept = coef[..., :-1], intercept + self.bias * coef[..., -1]
        if self.factors is not None:
            coef = coef * self.factors + 0.0  # no negative zeros
        return coef if self.order is None else coef[..., np.argsort(self.order)], intercept


def _scaled(
    samples: Samples, penalty: Penalty, standardize: bool, absorbed: bool, blurred: bool
) -> tuple[Floats, Penalty]:
    infinite, order = penalty.weights == np.inf, penalty.order
    left_out, may_vanish = penalty.by_feature(infinite), (penalty.lower <= 0) & (penalty.upper >= 0)
    if len(clash := np.flatnonzero(left_out & ~may_vanish)):
        j = clash[0] if order is None else order[clash[0]]
        raise ValueError(f"penalty_factors leaves out feature {j}, but its bounds do not admit 0")
    scales, weights = np.ones(len(left_out)), penalty.weights
    if standardize or blurred:
        places = slice(None) if order is None else order
        spread = deviations(samples.X, samples.weights)[places]
        if not (absorbed or spread.all()):  # a constant column is then the user's own intercept
            starts = np.arange(len(spread)) if penalty.edges is None else penalty.edges[:-1]
            weights = np.where(np.maximum.reduceat(spread, starts), weights, 0.0)
            means = samples.X.rmatvec(samples.weights / samples.weights.sum())[places]
            spread = np.where(spread, spread, np.abs(means))
        left_out = left_out | ((spread == 0) & may_vanish)
        scales = np.where(standardize & (spread > 0), spread, 1.0)
    # The coefficient of a column of zeros needs a penalty to hold it.
    weights = np.where(left_out if penalty.edges is None else infinite, 1.0, weights)
    lower, upper = penalty.lower * scales, penalty.upper * scales
    return ~left_out / scales, replace(penalty, weights=weights, lower=lower, upper=upper)


def _times_columns(data: Any, factors: Floats) -> Any:
    data = data.astype(np.float64)
    data.data *= (
        factors[data.indices] if data.format == "csr" else factors.repeat(np.diff(data.indptr))
    )
    data.eliminate_zeros()
    return data
