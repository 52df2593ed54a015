"""Generalised linear models of the Tweedie family."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.runtime._threads import insulated
from cdframe.sklearn._base import Regressor, summed_losses
from cdframe.sklearn._fitting import Fitter, Task
from cdframe.sklearn._inputs import sample_weights, targets
from cdframe.sklearn._least_squares import squares_losses, squares_tasks
from cdframe.sklearn._penalties import elastic_net
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples


class _Tweedie(Regressor):
    _keeps_dtype = True
    power: Any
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

    def _targets(self, y: Any, rows: int) -> Floats:
        array = targets(y, rows)
        if not self._squares and (array.min() < 0 or (array.min() == 0 and self.power == 2)):
            rule = "be positive" if self.power == 2 else "not be negative"
            raise ValueError(f"y must {rule} for a power of {self.power}, but has {array.min():g}")
        return array

    def _responses(
        self, rows: int, given: dict[str, Any]
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        return self._targets(given["y"], rows), sample_weights(given.get("sample_weight"), rows), {}

    def _loss(self, y: Floats) -> Atom:
        return atoms.tweedie(y=y, power=self.power)

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, self.l1_ratio)

    def _tasks(self, fitter: Fitter, samples: Samples) -> Iterable[Task]:
        if self._squares:
            return squares_tasks(fitter, samples)
        level = self._null_intercept(samples) if self.fit_intercept else 0.0
        shift = -(level + samples.offset) if samples.offset.any() else -level
        return [fitter.task(self._loss(samples.y), fitter.design.matrix(), shift, level=level)]

    def _null_intercept(self, samples: Samples) -> float:
        """The best one for zero coefficients."""
        shares, offset = samples.weights / samples.weights.sum(), samples.offset
        if (mean := float(shares @ samples.y)) == 0:
            raise ValueError("y is zero for every sample, so the intercept would be minus infinity")
        if not offset.any():
            return float(np.log(mean))
        observed = logsumexp((1 - self.power) * offset, b=shares * samples.y)
        return float(observed - logsumexp((2 - self.power) * offset, b=shares))

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        if self._squares:
            return squares_losses(samples, scores)
        return summed_losses(self._loss(samples.y), scores, samples.weights)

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
        scores, given = self._scores(X, offset), {"y": y, "sample_weight": sample_weight}
        y, weights, _ = self._responses(len(scores), given)
        if np.ptp(y[weights > 0]) == 0:  # the mean leaves no deviance to explain
            return 0.0
        null = np.full(len(y), np.log(np.average(y, weights=weights)))
        left, whole = summed_losses(self._loss(y), np.stack([scores, null], 1)[..., None], weights)
        return float(1 - left / whole)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = bool(np.any(self.power != 0))
        return tags


class TweedieRegressor(_Tweedie):
    """Minimises half the mean Tweedie deviance + alpha · Σ (l1_ratio · |w_j| + (1 − l1_ratio) ·
    w_j² / 2).

    `power` is 0, with the identity link, or from 1 to 2, with the log link. The parameters are
    scikit-learn's, with `l1_ratio`, `penalty_factors`, `bounds` and `standardize` added. `tol` is
    a relative duality gap. `solver` has no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        link: str = "auto",
        solver: str = "lbfgs",
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())


class _FixedPower(_Tweedie):
    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())


class PoissonRegressor(_FixedPower):
    """For counts and rates: a `TweedieRegressor` of power 1."""

    __module__ = "cdframe.sklearn"
    power = 1


class GammaRegressor(_FixedPower):
    """For positive amounts: a `TweedieRegressor` of power 2."""

    __module__ = "cdframe.sklearn"
    power = 2
