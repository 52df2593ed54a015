"""Penalised least squares, with the penalty chosen by cross-validation."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from cdframe.base import _options
from cdframe.base._types import Indices
from cdframe.base._validate import real_vector
from cdframe.sklearn._fit_path import read_alphas
from cdframe.sklearn._fitting import Options
from cdframe.sklearn._inputs import features, offsets, sample_weights, source, targets
from cdframe.sklearn._least_squares import LeastSquares
from cdframe.sklearn._paths import Samples, alpha_grid, held_out_errors, held_out_moments
from cdframe.sklearn._penalty import Penalty, elastic_net


def _fold(chosen: Any, rows: int) -> Indices:
    """A splitter's indices or mask, as indices that are not negative."""
    try:
        indices: Indices = np.arange(rows)[
            chosen if isinstance(chosen, slice) else np.ravel(chosen)
        ]
    except IndexError as error:
        if np.size(chosen):
            raise ValueError(
                f"cv gives a fold that does not index {rows} samples: {error}"
            ) from None
        indices = np.arange(0)
    if not len(indices):
        raise ValueError("cv gives an empty fold")
    return indices


class _CrossValidated(LeastSquares):
    def _l1_ratios(self) -> list[float]:
        """Those to choose from."""
        raise NotImplementedError

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> Self:
        """Choose the penalty, and refit on all the data. `groups` goes to the splitter."""
        X = features(self, X, reset=True)
        rows, size = X.shape
        y, weights = targets(y, rows), sample_weights(sample_weight, rows)
        folds = [
            (_fold(train, rows), _fold(test, rows))
            for train, test in check_cv(self.cv).split(source(X), y, groups)
        ]
        intercept = _options.flag("fit_intercept", self.fit_intercept)
        samples = Samples(X, y - offsets(offset, y.shape), weights, intercept)
        if not folds:
            raise ValueError("cv gives no folds")
        ratios = self._l1_ratios()
        penalties = [elastic_net(self, size, ratio) for ratio in ratios]
        grids = np.array([self._grid(samples, penalty) for penalty in penalties])
        known = held_out_moments(samples, folds, grids.shape[1])
        # The passes over a Dask array already use all of the cluster.
        errors = Parallel(n_jobs=1 if X.distributed else self.n_jobs, verbose=self.verbose)(
            delayed(held_out_errors)(
                samples, *fold, penalties, grids, self._solve_options(), known[:k] + known[k + 1 :]
            )
            for k, fold in enumerate(folds)
        )
        errors = np.stack(errors, axis=-1)
        best, step = np.unravel_index(errors.mean(axis=-1).argmin(), grids.shape)
        self.alpha_, self.mse_path_ = float(grids[best, step]), np.squeeze(errors)
        self.alphas_ = grids if len(grids) > 1 and np.ndim(self.alphas) == 0 else grids[0]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[best]
        penalty = penalties[best].times(self.alpha_)
        return self._adopt(self._squares(X, samples.y, weights, penalty, groups=known))

    def _solve_options(self) -> Options:
        return super()._solve_options()._replace(verbose=False)  # `verbose` reports on the folds

    def _grid(self, samples: Samples, penalty: Penalty) -> Any:
        if not isinstance(alphas := read_alphas(self.alphas), int):
            return np.sort(alphas)[::-1]
        if (eps := _options.number("eps", self.eps)) == 0:
            raise ValueError("eps must be positive, not 0")
        return alpha_grid(samples, penalty, alphas, eps)

    def _penalty(self, size: int) -> tuple[Penalty, Indices | None]:
        if len(ratios := self._l1_ratios()) > 1:
            raise ValueError(f"a path has one l1_ratio, but there are {len(ratios)}")
        return elastic_net(self, size, ratios[0]), None


class ElasticNetCV(_CrossValidated):
    """An `ElasticNet` at the `alpha` and `l1_ratio` of least cross-validated squared error.

    The parameters are scikit-learn's, with `penalty_factors` and `bounds` added. The folds run
    through joblib, `n_jobs` at a time.
    """

    __module__ = "cdframe.sklearn"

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
    ) -> None:
        self._keep(locals())

    def _l1_ratios(self) -> list[float]:
        ratios: list[float] = real_vector("l1_ratio", self.l1_ratio).tolist()
        if not ratios:
            raise ValueError("l1_ratio is empty")
        return ratios


class LassoCV(_CrossValidated):
    """A `Lasso` at the `alpha` of least cross-validated squared error."""

    __module__ = "cdframe.sklearn"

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
    ) -> None:
        self._keep(locals())

    def _l1_ratios(self) -> list[float]:
        return [1.0]
