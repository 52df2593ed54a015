"""scikit-learn's functions for the path of an elastic net, and its grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._types import EPS, Floats
from cdframe.base._validate import real_array
from cdframe.runtime._threads import insulated
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import LinearModel
from cdframe.sklearn.models._least_squares import ElasticNet, MultiTaskElasticNet
from cdframe.sklearn.models._training import Training
from cdframe.sklearn.selection._fit_path import read_alphas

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


def net_grid(model: LinearModel, samples: Samples, alphas: int | Floats, eps: Any) -> Floats:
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
    top = 0.0 if idle else Training(model, samples).top()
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
    grid = net_grid(model, samples, read_alphas(count if alphas is None else alphas), eps)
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
