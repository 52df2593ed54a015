"""Quantile regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.sklearn._base import Regressor, summed_losses
from cdframe.sklearn._fitting import Fitter, Task
from cdframe.sklearn._penalties import elastic_net
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples


class QuantileRegressor(Regressor):
    """Minimises the mean pinball loss of y − Xw − b, plus alpha · ‖w‖₁.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds`, `standardize`,
    `warm_start`, `max_iter` and `tol` added. `solver` and `solver_options` have no effect.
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
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def _loss(self) -> Atom:
        """Of the score minus y."""
        if not 0 < _options.number("quantile", self.quantile) < 1:
            raise ValueError(f"quantile must lie strictly between 0 and 1, not {self.quantile}")
        return atoms.pinball(tau=1 - self.quantile)

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, 1.0)

    def _tasks(self, fitter: Fitter, samples: Samples) -> list[Task]:
        y = samples.y - samples.offset
        level = float(np.median(y)) if self.fit_intercept else 0.0
        return [fitter.task(self._loss(), fitter.design.matrix(), y - level, level=level)]

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        return summed_losses(self._loss(), scores - samples.y[:, None, None], samples.weights)
