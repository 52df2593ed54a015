"""CVXPY models in their own structure, beside the fastest of Clarabel, SCS and HiGHS."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import math
import time
import warnings
from collections.abc import Callable, Sequence
from statistics import geometric_mean
from typing import Any

import cvxpy as cp
import numpy as np

import cdframe.cvxpy  # noqa: F401
from bench.table import Table

Model = Callable[[np.random.Generator, int, Any], Any]  # of a size, and a parameter near 1
_LIMITS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "HIGHS": "time_limit"}
_CAP = 30.0  # seconds
_AGREEMENT = 2e-5  # of a peer's objective with cdframe's


def _regression(rng: np.random.Generator, rows: int, size: int) -> tuple[Any, Any]:
    X = rng.standard_normal((rows, size)) + 0.5 * rng.standard_normal((rows, 1))
    return X, X[:, :5] @ [2, -2, 1, -1, 1] + rng.standard_normal(rows)


def lasso(rng: np.random.Generator, n: int, p: Any) -> Any:
    (X, y), w = _regression(rng, 3 * n, 10 * n), cp.Variable(10 * n)
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + p * n * cp.norm1(w)))


def logistic(rng: np.random.Generator, n: int, p: Any) -> Any:
    (X, y), w, b = _regression(rng, 10 * n, n), cp.Variable(n), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(np.sign(y), X @ w + b)))
    return cp.Problem(cp.Minimize(loss + 5 * p * cp.norm1(w)))


def quantile(rng: np.random.Generator, n: int, p: Any) -> Any:
    (X, y), w = _regression(rng, 15 * n, n // 2), cp.Variable(n // 2)
    loss = cp.sum(cp.maximum(0.9 * (y - X @ w), 0.1 * (X @ w - y)))
    return cp.Problem(cp.Minimize(loss + p * cp.norm1(w)))


def portfolio(rng: np.random.Generator, n: int, p: Any) -> Any:
    F, w = 0.05 * rng.standard_normal((5 * n, 20)), cp.Variable(5 * n)
    risk = cp.quad_form(w, F @ F.T + np.diag(rng.uniform(0.01, 0.1, 5 * n)))
    gain = rng.normal(0.05, 0.03, 5 * n) @ w - 2 * p * risk
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0])


def entropy(rng: np.random.Generator, n: int, p: Any) -> Any:
    x, A = cp.Variable(20 * n), rng.standard_normal((n // 5, 20 * n))
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1, A @ x >= 0.1 * p])


def control(rng: np.random.Generator, n: int, p: Any) -> Any:
    A, B = np.linalg.qr(rng.standard_normal((12, 12)))[0], rng.standard_normal((12, 4))
    x, u = cp.Variable((n + 1, 12)), cp.Variable((n, 4))
    steps = [x[t + 1] == A @ x[t] + B @ u[t] for t in range(n)]
    cost = sum(cp.sum_squares(x[t + 1]) + 0.1 * cp.sum_squares(u[t]) for t in range(n))
    return cp.Problem(cp.Minimize(cost), [x[0] == 5 * p, cp.abs(u) <= 0.5, *steps])


def picture(rng: np.random.Generator, n: int, p: Any) -> Any:
    noisy = np.kron(rng.random((5, 5)), np.ones((n // 8, n // 8)))
    noisy += 0.1 * rng.standard_normal(noisy.shape)
    U = cp.Variable(noisy.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(U - noisy) + 0.2 * p * cp.tv(U)))


MODELS: list[Model] = [lasso, logistic, quantile, portfolio, entropy, control, picture]


def _seconds(problem: Any, **how: Any) -> float:
    """Infinite unless it is solved."""
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(**how)
    except cp.SolverError:
        return math.inf
    return time.process_time() - start if problem.status == "optimal" else math.inf


def _compare(model: Model, size: int) -> tuple[float, float, str, float]:
    """cdframe's first and second solve, and the fastest peer that agrees with the first."""

    def fresh() -> Any:
        return model(np.random.default_rng(0), size, cp.Parameter(nonneg=True, value=1.0))

    first, peers = _seconds(ours := fresh(), method="cdframe"), dict[str, float]()
    for name, limit in _LIMITS.items():
        seconds = _seconds(theirs := fresh(), solver=name, **{limit: min([_CAP, *peers.values()])})
        agrees = seconds < math.inf and abs(theirs.value / ours.value - 1) <= _AGREEMENT
        peers[name] = seconds if agrees else math.inf
    ours.parameters()[0].value = 1.05
    peer = min(peers, key=peers.__getitem__)
    return first, _seconds(ours, method="cdframe"), peer, peers[peer]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.models", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller models")
    size = 16 if parser.parse_args(argv).quick else 100
    _compare(quantile, 16)  # imports are not timed
    table, ratios = Table(["model", "cdframe, s", "again, s", "peer", "its s", "ratio"]), []
    for model in MODELS:
        first, again, peer, seconds = _compare(model, size)
        ratios.append(seconds / first)
        ours = f"{first:.2g}", f"{again:.2g}"
        table.row(model.__name__, *ours, peer, f"{seconds:.2g}", f"{ratios[-1]:.1f}")
    if not all(0 < ratio < math.inf for ratio in ratios):
        return 1
    print(f"\nGeometric mean of the ratios: {geometric_mean(ratios):.1f}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
