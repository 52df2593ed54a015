"""Fercoq's Table 6, the price of genericity: the same 100 epochs here and in scikit-learn."""

from __future__ import annotations

import inspect
import math
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

import cdframe as cd
from bench.data import Floats, lambda_max
from bench.kinds import lasso_problem

EPOCHS = 100


class Price(NamedTuple):
    """The best seconds of each, and the largest difference between their answers, relative."""

    cdframe: float
    sklearn: float
    difference: float


def measure(X: Any, y: Floats, repeats: int) -> Price:
    """The Lasso at λmax/10. Building the `Problem` is timed; scikit-learn's validation is not."""
    y = y - y.mean()
    lam = lambda_max(X, y) / 10
    # The estimator has no such switch, nor have the releases that never screen.
    off = {"do_screening": False} if "do_screening" in inspect.getsource(enet_path) else {}

    def ours() -> tuple[Floats, int]:
        result = cd.solve(lasso_problem(X, y, lam), "cd", tol=0, max_epochs=EPOCHS)
        return result.x, result.epochs

    def theirs() -> tuple[Floats, int]:
        options = {"precompute": False, "check_input": False, "return_n_iter": True, **off}
        alphas = np.array([lam / len(y)])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            path = enet_path(X, y, l1_ratio=1.0, alphas=alphas, tol=0, max_iter=EPOCHS, **options)
        return path[1][:, 0], path[3][0]

    best, answers = {ours: math.inf, theirs: math.inf}, {}
    for _ in range(repeats):
        for solver in best:  # in turns, so that a busy spell hits both
            start = time.process_time()
            answers[solver], epochs = solver()
            best[solver] = min(best[solver], time.process_time() - start)
            if epochs != EPOCHS:
                raise RuntimeError(f"a solver ran {epochs} epochs, not {EPOCHS}: no fair ratio")
    difference = np.abs(answers[ours] - answers[theirs]).max() / np.abs(answers[theirs]).max()
    return Price(best[ours], best[theirs], float(difference))
