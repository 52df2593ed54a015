"""Penalised least squares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from cdframe import atoms
from cdframe.base._types import Floats
from cdframe.sklearn._base import Regressor, as_sparse
from cdframe.sklearn._fitting import Fitter, Task
from cdframe.sklearn._inputs import sample_weights, targets
from cdframe.sklearn._moments import joint_gram
from cdframe.sklearn._penalties import elastic_net, grouped
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples


def squares_tasks(fitter: Fitter, samples: Samples) -> Iterator[Task]:
    """One for each column of y."""
    design, hessian = fitter.design, None
    if samples.moments:
        hessian = joint_gram(samples.moments, design) / samples.weights.sum()
    for row, target in enumerate((samples.y - samples.offset).reshape(len(samples.y), -1).T):
        level = design.level(target)
        yield fitter.task(atoms.square, design.matrix(), target - level, row, level, hessian)


def squares_losses(samples: Samples, scores: Floats) -> Floats:
    misses = scores - samples.y.reshape(len(scores), 1, -1)
    misses *= misses
    totals: Floats = samples.weights @ misses.reshape(len(scores), -1)
    return np.asarray(totals.reshape(scores.shape[1:]).sum(axis=1) / 2)


class LeastSquares(Regressor):
    _keeps_dtype = _squares = True

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return as_sparse(np.atleast_2d(self.coef_))

    def _responses(
        self, rows: int, given: dict[str, Any]
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        y = targets(given["y"], rows, several=True)
        return y, sample_weights(given.get("sample_weight"), rows), {}

    def _tasks(self, fitter: Fitter, samples: Samples) -> Iterator[Task]:
        return squares_tasks(fitter, samples)

    def _losses(self, samples: Samples, scores: Floats) -> Floats:
        return squares_losses(samples, scores)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class ElasticNet(LeastSquares):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · Σ (l1_ratio · |w_j| + (1 − l1_ratio) · w_j² / 2).

    The parameters are scikit-learn's, with `penalty_factors`, `bounds` and `standardize` added.
    `tol` is a relative duality gap. `precompute`, `copy_X` and `selection` have no effect.
    """

    __module__ = "cdframe.sklearn"
    __metadata_request__fit: ClassVar = {"check_input": UNUSED}
    path: ClassVar[Any]  # `enet_path`, which is made of this class and adds itself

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
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        check_input: bool = True,
        *,
        offset: Any = None,
    ) -> Self:
        """Fit the model. `offset` is a known part of each score. Input is always checked."""
        return super().fit(X, y, sample_weight, offset=offset)

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, self.l1_ratio)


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
        standardize: bool = False,
    ) -> None:
        self._keep(locals())


class GroupLasso(LeastSquares):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · Σ ‖w_group‖₂.

    `groups` is one size for all, a list of sizes, a list of lists of features, or a label for each
    feature. `penalty_factors` has one entry per group. The other parameters are those of `Lasso`.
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
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def _penalty(self, samples: Samples) -> Penalty:
        return grouped(self, samples, atoms.norm2)
