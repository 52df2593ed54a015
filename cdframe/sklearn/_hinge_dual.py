"""The hinge loss under a ridge penalty, through its dual."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdframe import atoms
from cdframe.base._errors import depth_in_package
from cdframe.base._types import Floats
from cdframe.matrix import Matrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.model._matrices import read_matrix
from cdframe.model._problem import Problem
from cdframe.results._result import Result, Status
from cdframe.sklearn._fitting import Fit, Fitter, refuse_distributed
from cdframe.sklearn._inputs import source
from cdframe.sklearn._warnings import ConvergenceWarning

_FEW_FEATURES = 200
_STRETCHES = [1.0, *(1 + np.geomspace(1e-15, 1e-3, 25))]


def dual_suits(fitter: Fitter) -> bool:
    """With few features, Newton steps in the primal are cheap, and the dual is all but flat."""
    X, penalty, alphas = fitter.design.X, fitter.penalty, fitter.alphas
    if not (penalty.is_ridge and penalty.weights.all() and (alphas is None or alphas.all())):
        return False
    rows, size = X.shape
    return size > _FEW_FEATURES or rows <= 2 * size or X.nnz > X.room or X.distributed


def through_dual(
    fitter: Fitter, signs: Floats, needed: Floats, start: Floats | None
) -> tuple[Fit, Floats]:
    """For the losses max(0, needed − sign · score) of each column. Also the last dual solutions."""
    fits = []
    for alpha in [1.0] if fitter.alphas is None else fitter.alphas.tolist():
        at_alpha = replace(fitter, penalty=fitter.penalty.times(alpha))
        fit, start = _at_one_strength(at_alpha, signs, needed, start)
        fits.append(fit)
    assert start is not None
    return Fit.in_a_row(fits), start


def _at_one_strength(
    fitter: Fitter, signs: Floats, needed: Floats, start: Floats | None
) -> tuple[Fit, Floats]:
    """Minimise Σ_j (X'a)_j² / 2λ_j − (y · needed)'a over 0 ≤ y_i a_i ≤ weight_i.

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
        terms: dict[str, Any] = {"g": box, "q": -sign * needed[:, row], **balance}
        problem = Problem(f=atoms.square, Af=samples, cf=0.5 / strengths, **terms)
        primal = _Primal(X, sign, needed[:, row], design.weights, strengths)
        results.append(fitter.solve(problem, None if start is None else start[row]))
        model, objective = primal.recover(results[-1])
        _warn_if_loose(results[-1], objective, fitter.options.tol)
        models.append(model)
    duals = np.array([result.x for result in results])
    return Fit.of(*design.model(np.array([models])), results), duals


class _Primal(NamedTuple):
    X: Matrix
    sign: Floats
    needed: Floats
    weights: Floats
    strengths: Floats

    def recover(self, dual: Result) -> tuple[Floats, float]:
        """The coefficients and intercept of a dual solution, and their objective.

        Where the classes separate, the least shortfall of a margin can cost more than all the
        rest, so the model is stretched a little if that pays.
        """
        w = self.X.rmatvec(dual.x.copy()) / self.strengths
        margins = self.sign * (self.X.matvec(w) + dual.y.sum())
        needed, penalty = self.needed, float((self.strengths * w) @ w) / 2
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
