"""Generalised linear models of the Tweedie family."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import sample_weights, targets
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import Regressor
from cdframe.sklearn.models._model import Responses
from cdframe.sklearn.models._tasks import Loss


@dataclass(eq=False, repr=False, kw_only=True)
class _Tweedie(Regressor):
    alpha: float = 1.0
    l1_ratio: float = 0.0
    solver: str = "lbfgs"
    warm_start: bool = False
    verbose: int = 0

    _keeps_dtype = True
    link = "auto"

    @property
    def _squares(self) -> bool:
        link = _options.choice("link", self.link, ["auto", "identity", "log"])
        if isinstance(self.power, bool) or not isinstance(self.power, numbers.Real):
            raise TypeError(f"power must be a number, not {type(self.power).__name__}")
        if self.power == 0 and link != "log":
            return True
        if 1 <= float(self.power) <= 2 and link != "identity":
            return False
        raise ValueError(
            f"power={self.power} with link={link!r} is not offered: the deviance is convex and "
            "finite only for power 0 with the identity link, and powers 1 to 2 with the log link"
        )

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        array = targets(y, len(weights))
        if not self._squares and (array.min() < 0 or (array.min() == 0 and self.power == 2)):
            rule = "be positive" if self.power == 2 else "not be negative"
            raise ValueError(f"y must {rule} for a power of {self.power}, but has {array.min():g}")
        return array, weights, {}

    def _loss(self, samples: Samples) -> Loss:
        return super()._loss(samples) if self._squares else self._deviance(samples.y)

    def _deviance(self, y: Floats) -> Loss:
        return Loss(atoms.tweedie(y=y, power=self.power))

    def _level(self, samples: Samples) -> Any:
        """The best intercept for zero coefficients."""
        if self._squares:
            return super()._level(samples)
        shares, offset = samples.weights / samples.weights.sum(), samples.offset
        if (mean := float(shares @ samples.y)) == 0:
            raise ValueError("y is zero for every sample, so the intercept would be minus infinity")
        if not offset.any():
            return float(np.log(mean))
        observed = logsumexp((1 - self.power) * offset, b=shares * samples.y)
        return float(observed - logsumexp((2 - self.power) * offset, b=shares))

    @insulated
    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The mean of y: the inverse link of X coef' + intercept + offset."""
        scores = self._scores(X, offset)
        return scores if self._squares else np.exp(scores)

    @insulated
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """D², the share of the deviance around the mean of y that the prediction explains."""
        if self._squares:
            return super().score(X, y, sample_weight, offset=offset)
        scores = self._scores(X, offset)
        y, weights, _ = self._responses(y, sample_weights(sample_weight, len(scores)))
        if np.ptp(y[weights > 0]) == 0:  # the mean leaves no deviance to explain
            return 0.0
        null = np.full(len(y), np.log(np.average(y, weights=weights)))
        left, whole = self._deviance(y).totals(np.stack([scores, null], 1)[..., None], weights)
        return float(1 - left / whole)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = bool(np.any(self.power != 0))
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class TweedieRegressor(_Tweedie):
    """Minimises half the mean Tweedie deviance + alpha · Σ (l1_ratio · |w_j| + (1 − l1_ratio) ·
    w_j² / 2).

    `power` is 0, with the identity link, or from 1 to 2, with the log link. The parameters are
    scikit-learn's, with `l1_ratio`, `penalty_factors`, `bounds` and `standardize` added. `tol` is
    a relative duality gap. `solver` has no effect.
    """

    power: float = 0.0
    link: str = "auto"


class PoissonRegressor(_Tweedie):
    """For counts and rates: a `TweedieRegressor` of power 1."""

    power = 1


class GammaRegressor(_Tweedie):
    """For positive amounts: a `TweedieRegressor` of power 2."""

    power = 2
