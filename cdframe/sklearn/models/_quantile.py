"""Quantile regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cdframe import atoms
from cdframe.base import _options
from cdframe.sklearn.data._penalties import elastic_net
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import Regressor
from cdframe.sklearn.models._tasks import Loss


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileRegressor(Regressor):
    """Minimises the mean pinball loss of y − Xw − b, plus alpha · ‖w‖₁.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds`, `standardize`,
    `warm_start`, `max_iter` and `tol` added. `solver` and `solver_options` have no effect.
    """

    quantile: float = 0.5
    alpha: float = 1.0
    solver: str = "highs"
    solver_options: Any = None
    warm_start: bool = False

    def _loss(self, samples: Samples) -> Loss:
        if not 0 < _options.number("quantile", self.quantile) < 1:
            raise ValueError(f"quantile must lie strictly between 0 and 1, not {self.quantile}")
        return Loss(atoms.pinball(tau=1 - self.quantile), samples.y)  # of the score minus y

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, 1.0)

    def _level(self, samples: Samples) -> float:
        return float(np.median(samples.y - samples.offset))
