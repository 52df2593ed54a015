"""Fitting a model and predicting with it, as a regressor or as a classifier."""

from __future__ import annotations

import inspect
import math
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.base import ClassifierMixin, RegressorMixin, clone
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from cdframe.base import _options
from cdframe.base._types import Floats, Indices, Mask
from cdframe.base._validate import as_ndarray
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import (
    given_data,
    labels,
    non_negative,
    offsets,
    products,
    sample_weights,
)
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._estimator import Estimator
from cdframe.sklearn.models._model import Model, Responses
from cdframe.sklearn.models._training import Fit, Training

_NO_OFFSET = (
    "the model was fitted with an offset, so it needs that of these samples too: pass offset, or "
    "offset=0 to leave it out. scikit-learn's searches pass it on only to the model's own score, "
    "and only after sklearn.set_config(enable_metadata_routing=True). PathCV does for any scoring"
)


class LinearModel(Model):
    coef_: Any
    intercept_: Any
    _keeps_dtype: ClassVar[bool] = False  # coefficients of float32 data are float32
    _held_out: Mapping[str, Any] = {}  # the offset and strata, for a scorer that passes neither

    @insulated
    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        """Fit the model. `offset` is a known part of each sample's score."""
        return self._fit(self._read(X, y, sample_weight, offset))

    def _new_model(self) -> Any:
        return clone(self)

    @property
    def _strength_name(self) -> str:
        """The parameter that sets the weight of the penalty."""
        return "alpha"

    def _alpha(self, samples: Samples) -> float:
        """The weight of the penalty against the mean loss."""
        return _options.number("alpha", self.alpha)

    def _strength(self, alpha: float, samples: Samples) -> float:
        """The value of that parameter for this weight."""
        return alpha

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        """What `set_params` needs to fit as `model` did, which is `_new_model` at this alpha."""
        return {model._strength_name: getattr(model, model._strength_name)}

    def _fit(self, samples: Samples) -> Self:
        start = None
        warm = _options.flag("warm_start", getattr(self, "warm_start", False))
        if warm and hasattr(self, "coef_"):
            coef = np.atleast_2d(self._dense_coef())
            if coef.shape == (samples.scores, samples.X.shape[1]):
                start = coef, np.zeros(len(coef)) + getattr(self, "intercept_", 0.0)
        alpha = self._alpha(samples)
        return self._adopt(Training(self, samples).at(alpha, start), samples)

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        """Set the fitted attributes from a fit at one strength."""
        self.coef_, self.intercept_ = (part[0] for part in self._shaped(fit, samples))
        return self

    def _shaped(self, fit: Fit, samples: Samples) -> tuple[Any, Any]:
        """The coefficients and intercepts at each strength, as the fitted attributes have them."""
        dtype = samples.X.dtype if self._keeps_dtype else np.dtype(float)
        return np.ascontiguousarray(fit.coef, dtype), fit.intercept.astype(dtype)

    def _dense_coef(self) -> Any:
        return self.coef_.toarray() if hasattr(self.coef_, "toarray") else self.coef_

    @insulated
    def _scores(self, X: Any, offset: Any) -> Any:
        """X coef' + intercept + offset: a vector if there is one score."""
        check_is_fitted(self)
        coef = np.atleast_2d(np.asarray(self._dense_coef(), float))
        scores, dtype = products(self, X, coef)
        offset = self._held_out.get("offset") if offset is None else offset
        if offset is None and self.needs_offset_ and _is_being_scored():
            raise ValueError(_NO_OFFSET)
        scores += self.intercept_
        if offset is not None:
            scores += offsets(offset, scores.shape)
        scores = scores.astype(np.result_type(dtype, self.coef_.dtype), copy=False)
        return scores[:, 0] if len(coef) == 1 else scores


def model_of(estimator: Any) -> LinearModel:
    """What the estimator fits at a given strength, as a new object."""
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be from cdframe.sklearn, not {type(estimator).__name__}")
    model: LinearModel = estimator._new_model()
    return model


@dataclass(eq=False, repr=False, kw_only=True)
class WeightedByC(LinearModel):
    """A model of LIBLINEAR's. Its strength is 1 / C, against the sum of the losses."""

    C: float = 1.0
    intercept_scaling: float = 1
    warm_start: bool = False
    random_state: Any = None
    verbose: int = 0

    @property
    def _strength_name(self) -> str:
        return "C"

    def _alpha(self, samples: Samples) -> float:
        if _options.number("C", self.C, allow_infinite=True) == 0:
            raise ValueError("C must be positive, not 0")
        return 1 / float(self.C) / float(samples.weights.sum())

    def _strength(self, alpha: float, samples: Samples) -> float:
        return 1 / alpha / float(samples.weights.sum()) if alpha else math.inf

    def _bias(self, samples: Samples) -> float:
        if not _options.flag("fit_intercept", self.fit_intercept):
            return 0.0
        if (scaling := _options.number("intercept_scaling", self.intercept_scaling)) == 0:
            raise ValueError("intercept_scaling must be positive, not 0")
        return scaling


def _is_being_scored() -> bool:
    """Whether the present prediction is for a `score` of ours, or for a scorer of scikit-learn's.

    Only the callers tell, since a scorer calls `predict` just as a user does who wants a rate.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        module = frame.f_globals.get("__name__", "")
        own_score = module.startswith("cdframe.") and frame.f_code.co_name == "score"
        if own_score or module.startswith("sklearn.metrics."):
            return True
    return False


def as_sparse(array: Any) -> Any:
    """Of the kind that scikit-learn is set to return."""
    as_array = get_config()["sparse_interface"] == "sparray"
    return sp.csr_array(array) if as_array else sp.csr_matrix(array)


class Regressor(RegressorMixin, LinearModel):
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """The coefficient of determination, R²."""
        predicted = self.predict(X, **given_data(offset=offset))
        return float(r2_score(as_ndarray("y", y), predicted, sample_weight=sample_weight))

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """X coef' + intercept + offset."""
        return self._scores(X, offset)

    def _shaped(self, fit: Fit, samples: Samples) -> tuple[Any, Any]:
        (coef, intercept), one = super()._shaped(fit, samples), fit.coef.shape[1] == 1
        if not self.fit_intercept:
            intercept = np.zeros(len(coef))
        elif one and samples.y.ndim == 1:
            intercept = intercept[:, 0]
        return coef[:, 0] if one else coef, intercept

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        pick = 0 if fit.gaps.size == 1 else slice(None)
        self.dual_gap_, self.n_iter_ = fit.gaps[0, pick], fit.rounds[0].tolist()[pick]
        return super()._adopt(fit, samples)


def _with_class_weight(given: Any, weights: Floats, classes: Any, codes: Indices) -> Floats:
    """The samples' weights times those of their classes."""
    if given is None:
        return weights
    if isinstance(given, str):
        _options.choice("class_weight", given, ["balanced"])
        totals = np.bincount(codes, weights)
        shares: Floats = weights / np.where(totals, totals, 1)[codes]
        return shares * float(weights.sum() / len(classes))
    if not isinstance(given, dict):
        raise TypeError(f"class_weight must be a dict or 'balanced', not {type(given).__name__}")
    non_negative("class_weight", list(given.values()), len(given))
    factors = compute_class_weight(given, classes=classes, y=classes[codes])
    return sample_weights(weights * factors[codes], len(codes), "class_weight times sample_weight")


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(ClassifierMixin, LinearModel):
    class_weight: Any = None

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """The accuracy."""
        predicted = self.predict(X, **given_data(offset=offset))
        return float(accuracy_score(as_ndarray("y", y), predicted, sample_weight=sample_weight))

    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        """The score of the second class if there are two, and otherwise a score per class."""
        return self._scores(X, offset)

    def _decisions(self, X: Any, offset: Any) -> Any:
        """A subclass's `decision_function` need not take an offset."""
        return self.decision_function(X, **given_data(offset=offset))

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The class of highest score."""
        scores = self._decisions(X, offset)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def sparsify(self) -> Self:
        """Store `coef_` as a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = as_sparse(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array."""
        check_is_fitted(self)
        self.coef_ = self._dense_coef()
        return self

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        classes, codes = labels(y, rows := len(weights))
        weights = _with_class_weight(self.class_weight, weights, classes, codes)
        if len(classes) < 2:
            raise ValueError("y has only one class, and at least 2 are needed")
        if len(classes) > 2:
            self._require_room(rows, len(classes), "classes")
        self.classes_ = classes
        scored = np.arange(len(classes)) if len(classes) > 2 else np.array([1])
        return np.where(codes[:, None] == scored, 1.0, -1.0), weights, {}

    def _judges(self, samples: Samples, train: Indices, test: Indices) -> Mask:
        """A class that the fit has not seen has no finite intercept, and so no finite loss."""
        own = samples.y > 0 if samples.scores > 1 else samples.y * [-1, 1] > 0
        seen = samples.weights[train] @ own[train] > 0
        return np.asarray(own[test][:, seen].any(axis=1) & (seen.sum() > 1))

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        self.n_iter_: Any = int(fit.rounds.max())
        return super()._adopt(fit, samples)
