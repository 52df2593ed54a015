"""scikit-learn's forms of the elastic net's path and of its cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cdframe.base import _options
from cdframe.base._types import EPS, Floats
from cdframe.base._validate import real_array, real_vector
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._inputs import targets
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel, Regressor
from cdframe.sklearn.models._least_squares import ElasticNet, MultiTask, MultiTaskElasticNet
from cdframe.sklearn.models._training import Training
from cdframe.sklearn.selection._fit_path import read_alphas
from cdframe.sklearn.selection._folds import CrossValidation, Fold
from cdframe.sklearn.selection._selecting import Preset

# The grid if no feature would enter at any alpha, as in scikit-learn.
_IDLE_ALPHA = float(np.finfo(float).resolution)
_OF_MODEL = {
    "tol",
    "max_iter",
    "random_state",
    "selection",
    "penalty_factors",
    "bounds",
    "standardize",
}
_OF_FIT = {"sample_weight", "offset"}


def _grid(model: LinearModel, samples: Samples, alphas: int | Floats, eps: Any) -> Floats:
    """The given values, falling, or so many down to `eps` of the least that gives zero."""
    if not isinstance(alphas, int):
        return np.sort(alphas)[::-1]
    if (eps := _options.number("eps", eps)) == 0:
        raise ValueError("eps must be positive, not 0")
    if model.l1_ratio == 0:
        raise ValueError("there is no automatic grid for l1_ratio=0: give alphas as a list")
    # What is left of a constant target is rounding.
    y = (samples.y - samples.offset)[samples.weights > 0]
    constant = model.fit_intercept and (np.ptp(y, axis=0) <= 4 * EPS * abs(y).max(axis=0)).all()
    idle = constant or not model._penalty(samples).weights.any()
    if (top := 0.0 if idle else Training(model, samples).resting) is None:
        raise ValueError("no alpha holds the coefficients still: give alphas as a list")
    return np.geomspace(top, top * eps, alphas) if top * eps else np.full(alphas, _IDLE_ALPHA)


@insulated
def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: Any = None,
    alphas: Any = None,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: Any = None,
    verbose: Any = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    **params: Any,
) -> tuple[Any, ...]:
    """The path of an `ElasticNet` without an intercept, or a `MultiTaskElasticNet` if y is 2-D.

    The arguments are scikit-learn's. `params` are the model's `tol`, `max_iter`, `random_state`,
    `penalty_factors`, `bounds` and `standardize`, and the `sample_weight` and `offset` of its
    `fit`. `precompute`, `Xy`, `copy_X`, `verbose` and `check_input` have no effect.

    Returns:
        The alphas, falling; the coefficients, with a last axis for those; the duality gaps; and
        with `return_n_iter` the counts of iterations.
    """
    if unknown := sorted(params.keys() - _OF_MODEL - _OF_FIT - {"do_screening"}):
        raise ValueError(f"Unexpected parameters in params: {unknown}")
    options = {name: params[name] for name in params.keys() & _OF_MODEL}
    options |= {"l1_ratio": l1_ratio, "fit_intercept": False}
    if (several := np.ndim(y) == 2) and positive:
        raise ValueError("positive=True is not allowed if y has several columns: give bounds")
    model = MultiTaskElasticNet(**options) if several else ElasticNet(positive=positive, **options)
    samples = model._read(X, y, **{name: params[name] for name in params.keys() & _OF_FIT})
    count = 100 if n_alphas is None else _options.whole("n_alphas", n_alphas, 1)
    grid = _grid(model, samples, read_alphas(count if alphas is None else alphas), eps)
    fit = Training(model, samples, path=True).along(grid, _start(coef_init, samples))
    found = grid, np.moveaxis(model._shaped(fit, samples)[0], 0, -1), fit.gaps[:, 0]
    return (*found, fit.rounds[:, 0].tolist()) if return_n_iter else found


ElasticNet.path = MultiTaskElasticNet.path = staticmethod(enet_path)


def lasso_path(
    X: Any,
    y: Any,
    *,
    eps: float = 1e-3,
    n_alphas: Any = None,
    alphas: Any = None,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: Any = None,
    verbose: Any = False,
    return_n_iter: bool = False,
    positive: bool = False,
    **params: Any,
) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`."""
    given = dict(locals())
    return enet_path(l1_ratio=1.0, **given.pop("params"), **given)


def _start(coef_init: Any, samples: Samples) -> tuple[Floats, Floats] | None:
    if coef_init is None:
        return None
    coef, shape = real_array("coef_init", coef_init), (*samples.y.shape[1:], samples.X.shape[1])
    if coef.shape != shape:
        raise ValueError(f"coef_init has shape {coef.shape}, but shape {shape} is needed")
    return np.atleast_2d(coef), np.zeros(samples.scores)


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
        grids = np.array([_grid(model, samples, alphas, self.eps) for model in models])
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
