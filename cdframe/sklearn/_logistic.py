"""Logistic regression."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.sklearn._base import Classifier
from cdframe.sklearn._fitting import Fit
from cdframe.sklearn._inputs import features, offsets
from cdframe.sklearn._penalty import elastic_net
from cdframe.sklearn._several import multinomial, one_against_rest


class LogisticRegression(Classifier):
    """Minimises C · Σ log-loss + Σ (l1_ratio · |w_j| + (1 − l1_ratio) · w_j² / 2).

    With more than two classes the loss is the multinomial one. The parameters are scikit-learn's,
    with `penalty_factors` and `bounds` added. `tol` is a relative duality gap. `dual`, `solver`,
    `intercept_scaling` and `n_jobs` have no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        tol: float | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        X = features(self, X, reset=True)
        signs, weights = self._read_classes(y, sample_weight, X.shape[0])
        strength, ratio = (
            self._strength(weights, alphas),
            0.0 if self.l1_ratio is None else self.l1_ratio,
        )
        if self.penalty is None:
            strength = 0.0
        else:
            ratios = {"l1": 1.0, "l2": 0.0, "elasticnet": self.l1_ratio, "deprecated": ratio}
            ratio = ratios[_options.choice("penalty", self.penalty, ratios)]
        penalty = elastic_net(self, X.shape[1], ratio).times(strength)
        fitter = self._fitter(X, weights, penalty, alphas, signs.shape[1])
        if signs.shape[1] == 1:
            return fitter.fit(one_against_rest(fitter, atoms.log1pexp, signs, offset)).astype(
                X.dtype
            )
        return multinomial(fitter, signs, offsets(offset, signs.shape)).astype(X.dtype)

    def _adopt(self, fit: Fit) -> Self:
        super()._adopt(fit)
        self.n_iter_ = np.array(fit.rounds)
        return self

    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        """The logarithm of each class's probability."""
        scores = self._scores(X, offset)
        if scores.ndim == 1:
            return log_expit(np.column_stack([-scores, scores]))
        return log_softmax(scores, axis=1)

    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Each class's probability, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X, offset=offset))
