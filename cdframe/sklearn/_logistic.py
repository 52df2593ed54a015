"""Logistic regression."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.model._problem import Problem
from cdframe.sklearn._base import Classifier
from cdframe.sklearn._fitting import Fit, Fitter, one_against_rest
from cdframe.sklearn._inputs import features, offsets
from cdframe.sklearn._penalty import elastic_net, inverse_strength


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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        """Fit the model. `offset` is a known part of each sample's score."""
        X = features(self, X, reset=True)
        signs, weights = self._read_classes(y, sample_weight, X.shape[0])
        strength, ratio = inverse_strength(self.C), 0.0 if self.l1_ratio is None else self.l1_ratio
        if self.penalty is None:
            strength = 0.0
        else:
            ratios = {"l1": 1.0, "l2": 0.0, "elasticnet": self.l1_ratio, "deprecated": ratio}
            ratio = ratios[_options.choice("penalty", self.penalty, ratios)]
        penalty = elastic_net(self, X.shape[1], ratio).times(strength)
        fitter = self._fitter(X, weights, penalty, signs.shape[1])
        if signs.shape[1] == 1:
            fit = one_against_rest(fitter, atoms.log1pexp, signs, offset)
        else:
            fit = _multinomial(fitter, signs, offsets(offset, signs.shape))
        self._adopt(fit, dtype=X.dtype)
        self.n_iter_ = np.array(fit.epochs)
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


def _multinomial(fitter: Fitter, signs: Floats, offset: Floats) -> Fit:
    design, (rows, count) = fitter.design, signs.shape
    matrix, penalty = KroneckerMatrix(design.matrix(), count), fitter.penalty
    problem = Problem(
        f=atoms.logsumexp,
        Af=matrix,
        # Without the offset of each sample's own class, the objective is exactly the log-loss.
        bf=(offset[signs > 0][:, None] - offset).ravel(),
        cf=design.weights,
        blocks_f=count * np.arange(rows + 1),
        q=-matrix.rmatvec((design.weights[:, None] * (signs > 0)).ravel()),
        **penalty.repeated(count).arguments(count * design.ones),
    )
    x0 = None if fitter.start is None else design.variables(*fitter.start).T.ravel()
    result = fitter.solve(problem, x0)
    coef, intercept = design.model(penalty.clip(result.x.reshape(-1, count).T))
    # Adding one number to every class's score changes nothing: take the smallest coefficients.
    free = (penalty.weights == 0) & np.isinf(penalty.lower) & np.isinf(penalty.upper)
    return Fit(coef - free * coef.mean(axis=0), intercept - intercept.mean(), [result])
