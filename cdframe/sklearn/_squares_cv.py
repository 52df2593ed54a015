"""scikit-learn's presets of cross-validated least squares."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from cdframe.base._validate import real_vector
from cdframe.runtime._threads import insulated
from cdframe.sklearn._base import Learner, LinearModel, Regressor
from cdframe.sklearn._fit_path import read_alphas
from cdframe.sklearn._folds import CrossValidation
from cdframe.sklearn._inputs import targets
from cdframe.sklearn._least_squares import ElasticNet
from cdframe.sklearn._multi_task import MultiTaskElasticNet
from cdframe.sklearn._net_path import enet_path, lasso_path, net_grid
from cdframe.sklearn._samples import Samples
from cdframe.sklearn._selecting import Selecting, only, sharing_params


class _SquaresCV(Regressor, Selecting):
    _model: ClassVar[type[LinearModel]] = ElasticNet

    @insulated
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty, and refit on all the data. `groups` goes to the splitter."""
        learners = self._learners()
        first = learners[0].model
        samples = self._checked(first._read(X, y=y, sample_weight=sample_weight, offset=offset))
        folds, _ = self._folds(samples, y, sample_weight, groups, params)
        alphas = read_alphas(self.alphas)
        grids = np.array([net_grid(model, samples, alphas, self.eps) for model, _ in learners])
        outcome = CrossValidation(learners, grids).run(samples, folds, self.n_jobs, self.verbose)
        errors = np.moveaxis(outcome.losses, 0, -1) * (2 / samples.scores)
        best, step = np.unravel_index(errors.mean(axis=-1).argmin(), grids.shape)
        chosen = {"alpha": float(grids[best, step]), "l1_ratio": learners[best].model.l1_ratio}
        self._copy_fitted(first.set_params(**chosen)._fit(outcome.samples))
        self.alpha_, self.mse_path_ = chosen["alpha"], np.squeeze(errors)
        self.alphas_ = grids if len(grids) > 1 and isinstance(alphas, int) else grids[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = chosen["l1_ratio"]
        return self

    def _checked(self, samples: Samples) -> Samples:
        if samples.scores > 1:
            raise ValueError(
                f"y has shape {samples.y.shape}, but must be a 1d array. For multi-task outputs, "
                f"use MultiTask{type(self).__name__}"
            )
        y = targets(samples.y, len(samples.y))
        return replace(samples, y=y, offset=samples.offset.reshape(y.shape))

    def _learners(self) -> list[Learner]:
        if not (ratios := real_vector("l1_ratio", getattr(self, "l1_ratio", 1.0)).tolist()):
            raise ValueError("l1_ratio is empty")
        return [Learner(sharing_params(self, self._model, l1_ratio=ratio)) for ratio in ratios]

    def _learner(self) -> Learner:
        return only(self._learners())

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        return {"alphas": [alpha]}


class _MultiTaskCV(_SquaresCV):
    _model = MultiTaskElasticNet

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """X coef' + intercept + offset, with a column for each task."""
        return self._scores(X, offset).reshape(-1, len(self.coef_))

    def _checked(self, samples: Samples) -> Samples:
        return samples

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


class ElasticNetCV(_SquaresCV):
    """An `ElasticNet` at the `alpha` and `l1_ratio` of least cross-validated squared error.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds` and `standardize` added. The
    folds run through joblib, `n_jobs` at a time.
    """

    __module__ = "cdframe.sklearn"
    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())


class LassoCV(_SquaresCV):
    """A `Lasso` at the `alpha` of least cross-validated squared error."""

    __module__ = "cdframe.sklearn"
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())


class MultiTaskElasticNetCV(_MultiTaskCV):
    """A `MultiTaskElasticNet`, chosen as `ElasticNetCV` chooses."""

    __module__ = "cdframe.sklearn"
    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())


class MultiTaskLassoCV(_MultiTaskCV):
    """A `MultiTaskLasso` at the `alpha` of least cross-validated squared error."""

    __module__ = "cdframe.sklearn"
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())
