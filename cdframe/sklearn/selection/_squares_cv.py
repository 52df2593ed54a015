"""scikit-learn's presets of cross-validated least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cdframe.base._validate import real_vector
from cdframe.sklearn.data._inputs import targets
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel, Regressor
from cdframe.sklearn.models._least_squares import ElasticNet, MultiTask, MultiTaskElasticNet
from cdframe.sklearn.selection._fit_path import read_alphas
from cdframe.sklearn.selection._folds import CrossValidation, Fold
from cdframe.sklearn.selection._net_path import enet_path, lasso_path, net_grid
from cdframe.sklearn.selection._selecting import Preset


@dataclass(eq=False, repr=False, kw_only=True)
class _SquaresCV(Preset, Regressor):
    eps: float = 1e-3
    alphas: Any = 100
    copy_X: bool = True
    selection: str = "cyclic"

    _model: ClassVar[type[LinearModel]] = MultiTaskElasticNet

    def _choose(
        self, models: list[LinearModel], samples: Samples, folds: list[Fold], scorer: Any
    ) -> None:
        alphas = read_alphas(self.alphas)
        grids = np.array([net_grid(model, samples, alphas, self.eps) for model in models])
        outcome = CrossValidation(models, grids).run(samples, folds, self.n_jobs, self.verbose)
        errors = np.moveaxis(outcome.losses, 0, -1) * (2 / samples.scores)
        best, step = np.unravel_index(errors.mean(axis=-1).argmin(), grids.shape)
        chosen = {"alpha": float(grids[best, step]), "l1_ratio": models[best].l1_ratio}
        self._copy_fitted(models[0].set_params(**chosen)._fit(outcome.samples))
        self.alpha_, self.mse_path_ = chosen["alpha"], np.squeeze(errors)
        self.alphas_ = grids if len(grids) > 1 and isinstance(alphas, int) else grids[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = chosen["l1_ratio"]

    def _models(self) -> list[LinearModel]:
        if not (ratios := real_vector("l1_ratio", getattr(self, "l1_ratio", 1.0)).tolist()):
            raise ValueError("l1_ratio is empty")
        return [self._like_this(self._model, l1_ratio=ratio) for ratio in ratios]


@dataclass(eq=False, repr=False, kw_only=True)
class _SingleTaskCV(_SquaresCV):
    precompute: Any = "auto"
    positive: bool = False

    _model = ElasticNet

    def _checked(self, samples: Samples) -> Samples:
        if samples.scores > 1:
            raise ValueError(
                f"y has shape {samples.y.shape}, but must be a 1d array. For multi-task outputs, "
                f"use MultiTask{type(self).__name__}"
            )
        y = targets(samples.y, len(samples.y))
        return replace(samples, y=y, offset=samples.offset.reshape(y.shape))


@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetCV(_SingleTaskCV):
    """An `ElasticNet` at the `alpha` and `l1_ratio` of least cross-validated squared error.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds` and `standardize` added. The
    folds run through joblib, `n_jobs` at a time.
    """

    l1_ratio: Any = 0.5

    path = staticmethod(enet_path)


class LassoCV(_SingleTaskCV):
    """A `Lasso` at the `alpha` of least cross-validated squared error."""

    path = staticmethod(lasso_path)


@dataclass(eq=False, repr=False, kw_only=True)
class MultiTaskElasticNetCV(_SquaresCV, MultiTask):
    """A `MultiTaskElasticNet`, chosen as `ElasticNetCV` chooses."""

    l1_ratio: Any = 0.5

    path = staticmethod(enet_path)


class MultiTaskLassoCV(_SquaresCV, MultiTask):
    """A `MultiTaskLasso` at the `alpha` of least cross-validated squared error."""

    path = staticmethod(lasso_path)
