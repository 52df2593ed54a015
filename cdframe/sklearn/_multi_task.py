"""Least squares for several targets that share their features."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from cdframe import atoms
from cdframe.base._types import Floats
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.model._problem import Problem
from cdframe.sklearn._fitting import Fit, Fitter, Task, problem_of
from cdframe.sklearn._least_squares import LeastSquares
from cdframe.sklearn._penalties import elastic_net
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples


class MultiTaskElasticNet(LeastSquares):
    """Minimises ‖Y − XW' − b‖² / 2n + alpha · Σ (l1_ratio · ‖W_j‖₂ + (1 − l1_ratio) · ‖W_j‖₂² / 2),
    where W_j has the coefficients of feature j for all targets.

    The parameters are scikit-learn's, with `penalty_factors`, `bounds` and `standardize` added.
    `tol` is a relative duality gap. `copy_X` and `selection` have no effect.
    """

    __module__ = "cdframe.sklearn"
    path: ClassVar[Any]  # `enet_path`, which is made of this class and adds itself

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """X coef' + intercept + offset, with a column for each task."""
        return self._scores(X, offset).reshape(-1, len(self.coef_))

    def _responses(
        self, rows: int, given: dict[str, Any]
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        y, weights, params = super()._responses(rows, given)
        if y.ndim == 1:
            raise ValueError(
                "y needs a column for each task. For mono-task outputs, use ElasticNet"
            )
        return y, weights, params

    def _penalty(self, samples: Samples) -> Penalty:
        return elastic_net(self, samples, self.l1_ratio, joint=True)

    def _tasks(self, fitter: Fitter, samples: Samples) -> Iterator[Task]:
        design, count, targets = fitter.design, samples.scores, samples.y - samples.offset
        levels, scores = np.array([design.level(target) for target in targets.T]), slice(0, count)
        matrix, weights = KroneckerMatrix(design.matrix(), count), design.weights.repeat(count)

        def problem(penalty: Penalty) -> Problem:
            terms = penalty.arguments(design.ones, scores)
            return problem_of(atoms.square, matrix, (targets - levels).ravel(), weights, terms)

        yield Task(problem, scores, levels)

    def _adopt(self, fit: Fit, samples: Samples) -> Self:
        spread = np.var(samples.y, axis=0).sum()
        self.eps_ = self._solve_options().tol * spread  # as scikit-learn has it
        return super()._adopt(fit, samples)

    def _shaped(self, fit: Fit) -> tuple[Any, Any]:
        coef, intercept = super()._shaped(fit)
        return coef.reshape(fit.coef.shape), intercept

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


class MultiTaskLasso(MultiTaskElasticNet):
    """Minimises ‖Y − XW' − b‖² / 2n + alpha · Σ ‖W_j‖₂: a `MultiTaskElasticNet` without squares."""

    __module__ = "cdframe.sklearn"
    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        penalty_factors: Any = None,
        bounds: Any = None,
        standardize: bool = False,
    ) -> None:
        self._keep(locals())
