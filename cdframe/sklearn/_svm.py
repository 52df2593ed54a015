"""Linear support vector machines."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdframe import atoms
from cdframe.base import _options
from cdframe.base._errors import ConvergenceWarning, depth_in_package
from cdframe.base._types import Floats
from cdframe.matrix import Matrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.model._matrices import read_matrix
from cdframe.model._problem import Problem
from cdframe.results._result import Result, Status
from cdframe.sklearn._base import Classifier
from cdframe.sklearn._fitting import Fit, Fitter, refuse_distributed
from cdframe.sklearn._inputs import features, offsets, source
from cdframe.sklearn._penalty import elastic_net
from cdframe.sklearn._several import one_against_rest

_LOSSES = {"hinge": "max0x", "squared_hinge": "squared_hinge"}
_L1_RATIOS = {"l1": 1.0, "l2": 0.0}
_FEW_FEATURES = 200
_STRETCHES = [1.0, *(1 + np.geomspace(1e-15, 1e-3, 25))]


class LinearSVC(Classifier):
    """Minimises C · Σ loss(1 − y (x'w + b)) + ‖w‖² / 2, or + ‖w‖₁, each class against the rest.

    The intercept is not penalised, as in `SVC(kernel="linear")`. The parameters are
    scikit-learn's, with `penalty_factors`, `bounds` and `warm_start` added. `tol` is a relative
    duality gap. `dual` and `intercept_scaling` have no effect.
    """

    __module__ = "cdframe.sklearn"

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: Any = "auto",
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        penalty_factors: Any = None,
        bounds: Any = None,
    ) -> None:
        self._keep(locals())

    def _models(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, alphas: int | Floats | None
    ) -> Fit:
        loss = _LOSSES[_options.choice("loss", self.loss, _LOSSES)]
        ratio = _L1_RATIOS[_options.choice("penalty", self.penalty, _L1_RATIOS)]
        _options.choice("multi_class", self.multi_class, ["ovr"])
        X = features(self, X, reset=True)
        signs, weights = self._read_classes(y, sample_weight, X.shape[0])
        penalty = elastic_net(self, X.shape[1], ratio).times(self._strength(weights, alphas))
        fitter = self._fitter(X, weights, penalty, alphas, signs.shape[1])
        primal = one_against_rest(fitter, getattr(atoms, loss), signs, offset, 1.0)
        has_dual = self.loss == "hinge" and penalty.is_ridge and penalty.weights.all()
        if not has_dual or _primal_suits(X):
            return fitter.fit(primal)
        offset, last = offsets(offset, signs.shape), getattr(self, "_duals", np.zeros(0))
        if alphas is None:
            start = last if self.warm_start and last.shape == signs.T.shape else None
            fit = _through_dual(fitter, signs, offset, start)
            self._duals = np.array([result.x for result in fit.results])
            return fit
        alphas = fitter.grid(list(primal), alphas) if isinstance(alphas, int) else alphas
        if not alphas.all():
            return replace(fitter, alphas=alphas).fit(
                one_against_rest(fitter, atoms.max0x, signs, offset, 1.0)
            )
        fits, start = [], None
        for alpha in alphas.tolist():
            fits.append(
                _through_dual(replace(fitter, penalty=penalty.times(alpha)), signs, offset, start)
            )
            start = np.array([result.x for result in fits[-1].results])
        return Fit(
            np.vstack([f.coef for f in fits]), np.vstack([f.intercept for f in fits]), [], alphas
        )


def _primal_suits(X: Matrix) -> bool:
    """With few features, Newton steps in the primal are cheap, and the dual is all but flat."""
    rows, size = X.shape
    return size <= _FEW_FEATURES and rows > 2 * size and X.nnz <= X.room and not X.distributed


def _through_dual(fitter: Fitter, signs: Floats, offset: Floats, start: Floats | None) -> Fit:
    """Minimise Σ_j (X'a)_j² / 2λ_j − (y − offset)'a over 0 ≤ y_i a_i ≤ weight_i.

    Then w = X'a / λ, and the intercept is the multiplier of Σ a = 0.
    """
    design, strengths = fitter.design, fitter.penalty.weights
    X, rows = design.X, len(signs)
    if design.ones:
        refuse_distributed(X, "the hinge loss with an intercept")
    if design.centre.any() and X.nnz > X.room:  # centring would need a copy
        design = design.uncentred()
    if design.centre.any():
        X = CentredMatrix(X, design.centre, None, False).stored()
    data = source(X)
    if not X.distributed and X.nnz <= X.room:  # the sweeps read one sample at a time
        data = data.tocsr() if X.sparse else np.ascontiguousarray(data)
    samples = read_matrix("X", data.T).matrix
    balance = {"h": atoms.eq_const, "Ah": np.ones((1, rows))} if design.ones else {}
    results, models = [], []
    for row, sign in enumerate(signs.T):
        reach = sign * design.weights
        box = atoms.box(lower=np.minimum(reach, 0), upper=np.maximum(reach, 0))
        terms: dict[str, Any] = {"g": box, "q": offset[:, row] - sign, **balance}
        problem = Problem(f=atoms.square, Af=samples, cf=0.5 / strengths, **terms)
        primal = _Primal(X, sign, offset[:, row], design.weights, strengths)
        results.append(fitter.solve(problem, None if start is None else start[row]))
        model, objective = primal.recover(results[-1])
        _warn_if_loose(results[-1], objective, fitter.options.tol)
        models.append(model)
    return Fit(*design.model(np.array([models])), results)


class _Primal(NamedTuple):
    X: Matrix
    sign: Floats
    offset: Floats
    weights: Floats
    strengths: Floats

    def recover(self, dual: Result) -> tuple[Floats, float]:
        """The coefficients and intercept of a dual solution, and their objective.

        Where the classes separate, the least shortfall of a margin can cost more than all the
        rest, so the model is stretched a little if that pays.
        """
        w = self.X.rmatvec(dual.x.copy()) / self.strengths
        margins = self.sign * (self.X.matvec(w) + dual.y.sum())
        needed, penalty = 1 - self.sign * self.offset, float((self.strengths * w) @ w) / 2
        objective, stretch = min(
            (float(self.weights @ np.maximum(needed - s * margins, 0)) + s * s * penalty, s)
            for s in _STRETCHES
        )
        return stretch * np.append(w, dual.y), objective


def _warn_if_loose(dual: Result, objective: float, tol: float) -> None:
    """The solve has judged only the dual, and a large C magnifies its errors in the model."""
    error = (objective + dual.objective) / (objective or 1.0)
    if dual.status == Status.OPTIMAL and error > 10 * tol:
        warnings.warn(
            f"the dual is solved, but its model is within only {error:.2g} of the optimum, against "
            f"tol={tol:g}: scale the features down, or lower C",
            ConvergenceWarning,
            stacklevel=depth_in_package(),
        )
