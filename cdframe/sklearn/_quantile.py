"""Quantile regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.sklearn._base import Regressor
from cdframe.sklearn._fitting import Fit
from cdframe.sklearn._inputs import features, offsets, sample_weights, targets
from cdframe.sklearn._penalty import elastic_net


class QuantileRegressor(Regressor):
    """Minimises the mean pinball loss of y − Xw − b, plus alpha · ‖w‖₁.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds`, `warm_start`, `max_iter`
    and `tol` added. `solver` and `solver_options` have no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: Any = None,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        if not 0 < _options.number("quantile", self.quantile) < 1:
            raise ValueError(f"quantile must lie strictly between 0 and 1, not {self.quantile}")
        X = features(self, X, reset=True)
        rows, size = X.shape
        y = targets(y, rows) - offsets(offset, (rows,))
        weights = sample_weights(sample_weight, rows)
        penalty = self._at_alpha(elastic_net(self, size, 1.0), alphas)
        fitter = self._fitter(X, weights / weights.sum(), penalty, alphas)
        level = float(np.median(y)) if self.fit_intercept else 0.0
        loss = atoms.pinball(tau=1 - self.quantile)  # of the score minus y
        return fitter.fit([fitter.task(loss, fitter.design.matrix(), y - level, level=level)])
