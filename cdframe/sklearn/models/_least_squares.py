"""Penalised least squares, for one target or for several."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from cdframe import atoms
from cdframe.base._types import Floats
from cdframe.sklearn.data._inputs import targets
from cdframe.sklearn.data._penalties import elastic_net, grouped
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.models._base import Regressor, as_sparse
from cdframe.sklearn.models._model import Responses
from cdframe.sklearn.models._tasks import Loss
from cdframe.sklearn.models._training import Fit, solver_options


@dataclass(eq=False, repr=False, kw_only=True)
class LeastSquares(Regressor):
    warm_start: bool = False
    random_state: Any = None

    _keeps_dtype = _squares = True

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return as_sparse(np.atleast_2d(self.coef_))

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        return targets(y, len(weights), several=True), weights, {}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@dataclass(eq=False, repr=False)
class ElasticNet(LeastSquares):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · Σ (l1_ratio · |w_j| + (1 − l1_ratio) · w_j² / 2).

    The parameters are scikit-learn's, with `penalty_factors`, `bounds` and `standardize` added.
    `tol` is a relative duality gap. `precompute`, `copy_X` and `selection` have no effect.
    """

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    precompute: Any = False
    copy_X: bool = True
    positive: bool = False
    selection: str = "cyclic"

    __metadata_request__fit: ClassVar[Any] = {"check_input": UNUSED}
    path: ClassVar[Any]  # `enet_path`, which is made of this class and adds itself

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


@dataclass(eq=False, repr=False)
class Lasso(ElasticNet):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · ‖w‖₁: an `ElasticNet` with `l1_ratio=1`."""

    l1_ratio: float = field(default=1.0, init=False)


@dataclass(eq=False, repr=False)
class GroupLasso(LeastSquares):
    """Minimises ‖y − Xw − b‖² / 2n + alpha · Σ ‖w_group‖₂.

    `groups` is one size for all, a list of sizes, a list of lists of features, or a label for each
    feature. `penalty_factors` has one entry per group. The other parameters are those of `Lasso`.
    """

    groups: Any = 1
    alpha: float = 1.0
    _: KW_ONLY
    positive: bool = False

    def _penalty(self, samples: Samples) -> Penalty:
        return grouped(self, samples, atoms.norm2)


class MultiTask(Regressor):
    """Its y and its predictions have a column for each task, even if there is only one."""

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """X coef' + intercept + offset, with a column for each task."""
        return self._scores(X, offset).reshape(-1, len(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


@dataclass(eq=False, repr=False)
class MultiTaskElasticNet(LeastSquares, MultiTask):
    """Minimises ‖Y − XW' − b‖² / 2n + alpha · Σ (l1_ratio · ‖W_j‖₂ + (1 − l1_ratio) · ‖W_j‖₂² / 2),
    where W_j has the coefficients of feature j for all targets.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds` and `standardize` added.
    `tol` is a relative duality gap. `copy_X` and `selection` have no effect.
    """

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    copy_X: bool = True
    selection: str = "cyclic"

    path: ClassVar[Any]  # `enet_path`, which is made of this class and adds itself
    _joint = True

    def _responses(self, y: Any, weights: Floats, **further: Any) -> Responses:
        y = targets(y, len(weights), several=True)
        if y.ndim == 1:
            raise ValueError(
                "y needs a column for each task. For mono-task outputs, use ElasticNet"
            )
        return y, weights, {}

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, self.l1_ratio, joint=True)

    def _loss(self, samples: Samples) -> Loss:
        return Loss(atoms.square, samples.y, joint=True)

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        spread = np.var(samples.y, axis=0).sum()
        self.eps_ = solver_options(self)["tol"] * spread  # as scikit-learn has it
        return super()._adopt(fit, samples)

    def _shaped(self, fit: Fit, samples: Samples) -> tuple[Any, Any]:
        coef, intercept = super()._shaped(fit, samples)
        return coef.reshape(fit.coef.shape), intercept


@dataclass(eq=False, repr=False)
class MultiTaskLasso(MultiTaskElasticNet):
    """Minimises ‖Y − XW' − b‖² / 2n + alpha · Σ ‖W_j‖₂: a `MultiTaskElasticNet` without squares."""

    l1_ratio: float = field(default=1.0, init=False)
