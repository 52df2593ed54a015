"""Logistic regression."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax, logsumexp, softmax

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._errors import depth_in_package
from cdframe.base._types import Floats
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._penalties import elastic_net
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import Classifier, WeightedByC
from cdframe.sklearn.models._tasks import Loss
from cdframe.sklearn.models._training import Fit

L1_RATIOS = {"l1": 1.0, "l2": 0.0}


@dataclass(eq=False, repr=False, kw_only=True)
class Probabilistic(Classifier):
    dual: bool = False
    solver: str = "lbfgs"

    _multinomial = _joint = _saturates = True

    @insulated
    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        """The logarithm of each class's probability."""
        scores = self._decisions(X, offset)
        if scores.ndim == 1:
            return log_expit(np.column_stack([-scores, scores]))
        return log_softmax(scores, axis=1)

    @insulated
    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Each class's probability, in the order of `classes_`."""
        scores = self._decisions(X, offset)
        if scores.ndim > 1:
            return softmax(scores, axis=1)
        # Each class has its own odds, since 1 - p would lose the digits of a small probability.
        odds = np.column_stack([scores, -scores])
        with np.errstate(over="ignore"):
            np.exp(odds, out=odds)
        odds += 1
        return np.reciprocal(odds, out=odds)


@dataclass(eq=False, repr=False)
class LogisticRegression(Probabilistic, WeightedByC):
    """Minimises C · Σ log-loss + Σ (l1_ratio · |w_j| + (1 − l1_ratio) · w_j² / 2).

    With more than two classes the loss is the multinomial one. The parameters are scikit-learn's,
    with `penalty_factors`, `bounds` and `standardize` added. `tol` is a relative duality gap.
    `dual` and `n_jobs` have no effect, nor has `solver`, but that "liblinear" penalises the
    intercept of two classes. `alpha`, as in scikit-learn 1.10, stands for 1 / C.
    """

    penalty: str | None = "deprecated"
    _: KW_ONLY
    l1_ratio: float | None = 0.0
    n_jobs: int | None = None
    alpha: float | None = None

    _keeps_dtype = True

    def _alpha(self, samples: Samples) -> float:
        if self.alpha is None:
            return super()._alpha(samples)
        if self.C != 1:
            raise ValueError("give alpha or C, which is 1 / alpha, but not both")
        return _options.number("alpha", self.alpha) / float(samples.weights.sum())

    @property
    def _strength_name(self) -> str:
        return "C" if self.alpha is None else "alpha"

    def _strength(self, alpha: float, samples: Samples) -> float:
        if self.alpha is None:
            return super()._strength(alpha, samples)
        return alpha * float(samples.weights.sum())

    def _l1_ratio(self) -> Any:
        if self.penalty in (None, "deprecated"):
            return 0.0 if self.l1_ratio is None else self.l1_ratio
        name = _options.choice("penalty", self.penalty, [*L1_RATIOS, "elasticnet"])
        ratio = L1_RATIOS.get(name, self.l1_ratio)
        if self.l1_ratio and self.l1_ratio != ratio:
            message = f"l1_ratio={self.l1_ratio} is ignored, since penalty={name!r} sets it"
            warnings.warn(message, stacklevel=depth_in_package())
        return ratio

    def _penalty(self, samples: Samples) -> Penalty:
        penalty = elastic_net(self, samples, self._l1_ratio())
        if self.penalty is not None:
            return penalty
        return replace(penalty, weights=np.where(penalty.weights == np.inf, np.inf, 0.0))

    def _bias(self, samples: Samples) -> float:
        return super()._bias(samples) if self.solver == "liblinear" and samples.scores == 1 else 0.0

    def _loss(self, samples: Samples) -> Loss:
        """That of two classes."""
        return Loss(atoms.log1pexp, signs=-samples.y)

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        if samples.scores == 1:
            return super()._losses(samples, scores)
        own = scores[np.arange(len(scores)), :, samples.y.argmax(axis=1)]
        return np.asarray(samples.weights @ (logsumexp(scores, axis=2) - own))

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        super()._adopt(fit, samples)
        self.n_iter_ = fit.rounds[0]
        return self
