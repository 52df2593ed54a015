"""What all the estimators share: options, warm starts, predictions and pickles."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from cdframe.base import _options
from cdframe.base._stored import FORMAT, check_format, pack_sparse, unpack_sparse
from cdframe.base._types import Floats, Indices
from cdframe.matrix import Matrix
from cdframe.sklearn._design import Design
from cdframe.sklearn._fitting import Fit, Fitter, Options, submatrix
from cdframe.sklearn._inputs import features, labels, non_negative, offsets, sample_weights
from cdframe.sklearn._penalty import Penalty, inverse_strength

_TOL = 1e-8
# With the default tol, a problem with at most this many entries in X is solved to rounding, since
# coefficients can be as far off as the square root of the gap.
_TINY = 1 << 12


class LinearModel(BaseEstimator):
    coef_: Any
    intercept_: Any

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments untouched, as scikit-learn requires."""
        for name in [name for name in arguments if name != "self"]:
            setattr(self, name, arguments[name])

    def _solve_options(self) -> Options:
        seed, limit = getattr(self, "random_state", None), self.max_iter
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31 - 1)
        elif isinstance(seed, np.random.Generator):
            seed = seed.integers(2**31 - 1)
        return Options(
            tol=_TOL if self.tol is None else self.tol,
            max_iter=math.inf if limit is None else _options.whole("max_iter", limit, 0),
            seed=_options.whole("random_state", 0 if seed is None else seed, 0),
            verbose=bool(getattr(self, "verbose", False)),
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        """Fit the model. `offset` is a known part of each sample's score."""
        return self._adopt(self._models(X, y, sample_weight, offset, None))

    def _adopt(self, fit: Fit) -> Self:
        self.coef_, self.intercept_ = (part[0] for part in self._shaped(fit))
        return self

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        """Read the data, and fit at the estimator's own strength, or at each of `alphas`."""
        raise NotImplementedError

    def _shaped(self, fit: Fit) -> tuple[Any, Any]:
        """The coefficients and intercepts at each strength, as the fitted attributes have them."""
        raise NotImplementedError

    def _fitter(
        self,
        X: Matrix,
        weights: Floats,
        penalty: Penalty,
        alphas: int | Floats | None,
        scores: int = 1,
        order: Indices | None = None,
        *,
        squares: bool = False,
    ) -> Fitter:
        """`order` rearranges the features."""
        start = None
        warm = _options.flag("warm_start", getattr(self, "warm_start", False))
        if warm and hasattr(self, "coef_"):
            coef = np.atleast_2d(self._dense_coef())
            if coef.shape == (scores, X.shape[1]):
                intercept = np.zeros(scores) + getattr(self, "intercept_", 0.0)
                start = coef if order is None else coef[:, order], intercept
        X = X if order is None else submatrix(X, order, axis=1)
        intercept_wanted = _options.flag("fit_intercept", self.fit_intercept)
        design = Design(X, weights, intercept_wanted, squares=squares, copy=alphas is not None)
        options = self._solve_options()._replace(
            to_rounding=self.tol is None and alphas is None and X.nnz <= _TINY
        )
        return Fitter(design, penalty, options, start, alphas, order)

    def _at_alpha(self, penalty: Penalty, alphas: int | Floats | None) -> Penalty:
        return penalty.times(_options.number("alpha", self.alpha)) if alphas is None else penalty

    def _dense_coef(self) -> Any:
        return self.coef_.toarray() if hasattr(self.coef_, "toarray") else self.coef_

    def _scores(self, X: Any, offset: Any) -> Any:
        """X coef' + intercept + offset: a vector if there is one score."""
        check_is_fitted(self)
        matrix, coef = features(self, X, reset=False), np.atleast_2d(self._dense_coef())
        scores = matrix.matmat(np.asarray(coef.T, float))
        scores += self.intercept_ + offsets(offset, scores.shape)
        scores = scores.astype(np.result_type(matrix.dtype, self.coef_.dtype), copy=False)
        return scores[:, 0] if len(coef) == 1 else scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in super().__getstate__().items() if k != "_duals"}
        if "coef_" in state:
            state["coef_"] = pack_sparse(state["coef_"])
        return state | {"format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(type(self).__name__, state)
        state = {k: v for k, v in state.items() if k != "format"}
        if "coef_" in state:
            state["coef_"] = unpack_sparse(state["coef_"])
        super().__setstate__(state)


class Regressor(RegressorMixin, LinearModel):
    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """X coef' + intercept + offset."""
        return self._scores(X, offset)

    def _shaped(self, fit: Fit) -> tuple[Any, Any]:
        one = fit.coef.shape[1] == 1
        coef = np.ascontiguousarray(fit.coef[:, 0] if one else fit.coef)
        if not self.fit_intercept:
            return coef, np.zeros(len(coef))
        return coef, fit.intercept[:, 0] if one and not fit.column else fit.intercept

    def _adopt(self, fit: Fit) -> Self:
        gaps = np.array([result.gap for result in fit.results])
        pick = 0 if len(gaps) == 1 else slice(None)
        self.dual_gap_, self.n_iter_ = gaps[pick], fit.rounds[pick]
        return super()._adopt(fit)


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


class Classifier(ClassifierMixin, LinearModel):
    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        """The score of the second class if there are two, and otherwise a score per class."""
        return self._scores(X, offset)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The class of highest score."""
        scores = self._scores(X, offset)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def sparsify(self) -> Self:
        """Store `coef_` as a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = sp.csr_matrix(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array."""
        check_is_fitted(self)
        self.coef_ = self._dense_coef()
        return self

    def _read_classes(self, y: Any, sample_weight: Any, rows: int) -> tuple[Floats, Floats]:
        """Set `classes_`. Return ±1 with a column per score, and the samples' whole weights."""
        (classes, codes), weights = labels(y, rows), sample_weights(sample_weight, rows)
        weights = _with_class_weight(self.class_weight, weights, classes, codes)
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise ValueError("y has only one class of non-zero weight, and at least 2 are needed")
        self.classes_ = classes
        scored = np.arange(len(classes)) if len(classes) > 2 else np.array([1])
        return np.where(codes[:, None] == scored, 1.0, -1.0), weights

    def _strength(self, weights: Floats, alphas: int | Floats | None) -> float:
        """Of the penalty beside the sum of the losses: 1 / C, or on a path that of alpha = 1."""
        return inverse_strength(self.C) if alphas is None else float(weights.sum())

    def _shaped(self, fit: Fit) -> tuple[Any, Any]:
        return np.ascontiguousarray(fit.coef), fit.intercept

    def _adopt(self, fit: Fit) -> Self:
        self.n_iter_: Any = max(fit.rounds)
        return super()._adopt(fit)
