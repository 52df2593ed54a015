"""The other solvers. Each function gives a solver for a problem, or None if it has none.

What a function does before it returns, such as choosing the storage order, is not timed.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bench.data import Floats
from bench.kinds import (
    ElasticNet,
    GroupLasso,
    Kind,
    Lasso,
    LassoPath,
    LogisticL1,
    LogisticL2,
    Multinomial,
    Quantile,
    Solver,
    Svm,
    SvmIntercept,
    TotalVariation,
)

# Only the tolerance or the time cap may end a solve.
_ITERATIONS = 1_000_000
_ROUNDS = 1000


class Entrant(NamedTuple):
    name: str
    module: str
    distribution: str
    prepare: Callable[[Kind], Solver | None]


def _fitting(model: Any, X: Any, y: Floats, unit: float = 1.0) -> Solver:
    def solve(tol: float) -> Floats:
        model.tol, model.fit_intercept = tol * unit, False
        return np.ravel(model.fit(X, y).coef_)

    return solve


def _by_rows(X: Any) -> Any:
    return np.ascontiguousarray(X) if isinstance(X, np.ndarray) else X.tocsr()


def _least_squares(library: Any, p: Kind) -> Any:
    """celer and skglm name these estimators alike."""
    alpha = p.lam / p.rows
    match p:
        case Lasso():
            return library.Lasso(alpha, max_iter=_ROUNDS)
        case ElasticNet():
            return library.ElasticNet(alpha, p.l1_ratio, max_iter=_ROUNDS)
        case GroupLasso():
            return library.GroupLasso(np.diff(p.edges).tolist(), alpha, max_iter=_ROUNDS)
    return None


def _celer(p: Kind) -> Solver | None:
    import celer

    if isinstance(p, LassoPath):
        options = {"alphas": p.lams / p.rows, "max_iter": _ROUNDS}
        return lambda tol: celer.celer_path(p.X, p.y, "lasso", tol=tol, **options)[1].T.ravel()
    model = _least_squares(celer, p)
    if isinstance(p, LogisticL1):
        model = celer.LogisticRegression(C=1 / p.lam, max_iter=_ROUNDS)
    return None if model is None else _fitting(model, p.X, p.y)


def _skglm(p: Kind) -> Solver | None:
    import skglm

    if type(p) is Svm:
        return _fitting(skglm.LinearSVC(1 / p.lam, max_iter=_ROUNDS), p.X, p.y)
    model = _least_squares(skglm, p)
    if isinstance(p, LogisticL1):
        model = skglm.SparseLogisticRegression(p.lam / p.rows, max_iter=_ROUNDS)
    # Its tolerance is in the units of the gradient.
    return None if model is None else _fitting(model, p.X, p.y, unit=p.lam / p.rows)


def _sklearn(p: Kind) -> Solver | None:
    from sklearn import linear_model, svm

    match p:
        case Lasso() | ElasticNet():
            model = linear_model.ElasticNet(
                p.lam / p.rows,
                l1_ratio=p.l1_ratio if isinstance(p, ElasticNet) else 1.0,
                precompute=p.rows > p.columns and not sp.issparse(p.X),
                copy_X=False,
                max_iter=_ITERATIONS,
            )
            return _fitting(model, p.X, p.y)
        case LassoPath():
            options = {"alphas": p.lams / p.rows, "max_iter": _ITERATIONS, "copy_X": False}
            return lambda tol: linear_model.lasso_path(p.X, p.y, tol=tol, **options)[1].T.ravel()
        case LogisticL2():
            model = linear_model.LogisticRegression(C=1 / p.lam, max_iter=_ITERATIONS)
        case Svm() if type(p) is Svm:
            model = svm.LinearSVC(C=1 / p.lam, loss="hinge", max_iter=_ITERATIONS, random_state=0)
        case _:
            return None
    return _fitting(model, _by_rows(p.X), p.y, unit=10.0)


def _adelie(p: Kind) -> Solver | None:
    import adelie

    options: dict[str, Any] = {}
    family, y, lams = adelie.glm.gaussian, p.y, np.array([p.lam / p.rows])
    match p:
        case Lasso():
            pass
        case LassoPath():
            lams = p.lams / p.rows
        case ElasticNet():
            options = {"alpha": p.l1_ratio}
        case GroupLasso():
            options = {"groups": p.edges[:-1], "penalty": np.ones(len(p.edges) - 1)}
        case LogisticL1():
            family, y = adelie.glm.binomial, (y + 1) / 2
        case Multinomial():
            family, lams = adelie.glm.multinomial, lams / y.shape[1]
            options = {"penalty": np.ones(p.columns)}
        case _:
            return None
    options |= {"intercept": False, "early_exit": False, "progress_bar": False}

    def solve(tol: float) -> Floats:
        X = adelie.matrix.sparse(p.X) if sp.issparse(p.X) else p.X
        # Its tolerances bound squared steps, so they need to go lower than the others'.
        limits = {"tol": 1e-4 * tol, "irls_tol": 1e-3 * tol, "max_iters": 10 * _ITERATIONS}
        state = adelie.grpnet(X, family(y), lmda_path=lams, **limits, **options)
        return np.ravel(state.betas[-len(lams) :].toarray())

    return solve


def _liblinear(routines: dict[type[Kind], int]) -> Callable[[Kind], Solver | None]:
    def prepare(p: Kind) -> Solver | None:
        from liblinear.liblinearutil import train

        if type(p) not in routines:
            return None
        X = sp.csr_matrix(p.X)

        def solve(tol: float) -> Floats:
            model = train(p.y, X, f"-q -s {routines[type(p)]} -c {1 / p.lam!r} -e {10 * tol!r}")
            w = np.zeros(p.columns)
            w[: model.nr_feature] = np.ctypeslib.as_array(model.w, (model.nr_feature,))
            return w if model.get_labels()[0] > 0 else -w

        return solve

    return prepare


def _libsvm(p: Kind) -> Solver | None:
    from sklearn.svm import SVC

    if not isinstance(p, SvmIntercept):
        return None
    X = _by_rows(p.X)

    def solve(tol: float) -> Floats:
        w = SVC(C=1 / p.lam, kernel="linear", tol=10 * tol, cache_size=2000).fit(X, p.y).coef_
        return np.ravel(w if isinstance(w, np.ndarray) else w.toarray())

    return solve


def _scs(p: Kind) -> Solver | None:
    if not isinstance(p, TotalVariation):
        return None
    import cvxpy as cp

    by_axis = [p.differences[k::3] for k in range(3)]

    def solve(tol: float) -> Floats:
        w = cp.Variable(p.columns)
        variation = cp.sum(cp.norm(cp.vstack([D @ w for D in by_axis]), axis=0))
        cost = cp.sum_squares(p.X @ w - p.y) / 2 + p.lam * (cp.norm(w, 1) + variation)
        cp.Problem(cp.Minimize(cost)).solve(cp.SCS, eps=tol, max_iters=_ITERATIONS)
        return np.asarray(w.value)

    return solve


def _highs(p: Kind) -> Solver | None:
    from sklearn.linear_model import QuantileRegressor

    if not isinstance(p, Quantile):
        return None
    # It solves the linear program exactly, whatever the tolerance.
    return _fitting(QuantileRegressor(quantile=p.tau, alpha=p.lam / p.rows), p.X, p.y)


CDFRAME = Entrant("cdframe", "cdframe", "cdframe", lambda p: p.cdframe())
_LIBLINEAR = ("liblinear", "liblinear-official")
PEERS = [
    Entrant("celer", "celer", "celer", _celer),
    Entrant("skglm", "skglm", "skglm", _skglm),
    Entrant("adelie", "adelie", "adelie", _adelie),
    Entrant("liblinear", *_LIBLINEAR, _liblinear({LogisticL1: 6, LogisticL2: 0})),
    Entrant("liblinear-dual", *_LIBLINEAR, _liblinear({LogisticL2: 7, Svm: 3})),
    Entrant("scikit-learn", "sklearn", "scikit-learn", _sklearn),
    Entrant("libsvm", "sklearn", "scikit-learn", _libsvm),
    Entrant("scs", "cvxpy", "scs", _scs),
    Entrant("highs", "sklearn", "scipy", _highs),
]


def installed(peer: Entrant) -> bool:
    return find_spec(peer.module) is not None
