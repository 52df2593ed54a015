"""Penalised least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe import atoms
from cdframe.base._types import Floats, Indices
from cdframe.matrix import Matrix
from cdframe.sklearn._base import Regressor
from cdframe.sklearn._fitting import Fit, Fitter
from cdframe.sklearn._inputs import features, offsets, sample_weights, targets
from cdframe.sklearn._moments import Moments, joint_gram
from cdframe.sklearn._penalty import Penalty, elastic_net, grouped


def halved_shares(weights: Floats) -> Floats:
    """The weights that make the atom `square` half the mean squared error."""
    return weights / (2 * float(weights.sum()))


def least_squares(fitter: Fitter, y: Floats) -> Fit:
    """Fit each column of y."""
    design, columns = fitter.design, y.reshape(len(y), -1).T
    matrix, levels = design.matrix(), [design.level(target) for target in columns]
    return fitter.fit(
        fitter.task(atoms.square, matrix, target - level, row, level)
        for row, (target, level) in enumerate(zip(columns, levels, strict=True))
    )


class LeastSquares(Regressor):
    def _penalty(self, size: int) -> tuple[Penalty, Indices | None]:
        """The penalty at unit strength, and the order in which it takes the features."""
        raise NotImplementedError

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        X = features(self, X, reset=True)
        rows, size = X.shape
        y, weights = targets(y, rows, several=True), sample_weights(sample_weight, rows)
        penalty, order = self._penalty(size)
        y = y - offsets(offset, y.shape)
        return self._squares(X, y, weights, self._at_alpha(penalty, alphas), alphas, order)

    def _squares(
        self,
        X: Matrix,
        y: Floats,
        weights: Floats,
        penalty: Penalty,
        alphas: int | Floats | None = None,
        order: Indices | None = None,
        groups: Sequence[Moments] = (),
    ) -> Fit:
        """`groups` make up the samples, if their moments are known."""
        count = y.size // len(y)
        fitter = self._fitter(
            X, halved_shares(weights), penalty, alphas, count, order, squares=True
        )
        if groups:
            fitter = replace(fitter, hessian=joint_gram(groups, fitter.design) / weights.sum())
        return least_squares(fitter, y).astype(X.dtype)._replace(column=y.ndim == 2)


class _FixedStrength(LeastSquares):
    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return sp.csr_matrix(np.atleast_2d(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class ElasticNet(_FixedStrength):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · Σ (l1_ratio · |w_j| + (1 − l1_ratio) · w_j² / 2).

    The parameters are scikit-learn's, with `penalty_factors` and `bounds` added. `tol` is a
    relative duality gap. `precompute`, `copy_X` and `selection` have no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def _penalty(self, size: int) -> tuple[Penalty, Indices | None]:
        return elastic_net(self, size, self.l1_ratio), None


class Lasso(ElasticNet):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · ‖w‖₁: an `ElasticNet` with `l1_ratio=1`."""

    __module__ = "cdframe.sklearn"
    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())


class GroupLasso(_FixedStrength):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · Σ ‖w_group‖₂.

    `groups` is one size for all, a list of sizes, or a list of lists of features.
    `penalty_factors` has one entry per group. The other parameters are those of `Lasso`.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        groups: Any = 1,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def _penalty(self, size: int) -> tuple[Penalty, Indices | None]:
        return grouped(self, size, atoms.norm2)
