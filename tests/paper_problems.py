"""The nine problems of section 8.2 of Fercoq's paper, small and well conditioned."""

from functools import cache

import numpy as np
import scipy.sparse as sp
from reference import cvxpy_solution

import cdframe as cd


def _data(rng, rows, columns):
    return rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < 0.7)


def _gradient(shape):
    """Forward differences, with the rows of each voxel side by side; empty at the far faces."""
    voxels = np.eye(np.prod(shape)).reshape(*shape, -1)
    steps = [np.diff(voxels, axis=k, append=voxels.take([-1], k)) for k in range(len(shape))]
    return np.stack(steps, axis=-2).reshape(-1, np.prod(shape))


def _arguments():
    rng, m, n, classes = np.random.default_rng(0), 30, 18, 3
    A = _data(rng, m, n)
    b = A[:, :4] @ [2, -1, 1, 1] + 0.7 * rng.standard_normal(m)
    signs, Y = np.sign(b), np.eye(classes)[A[:, :classes].argmax(axis=1)]
    squares = {"f": "square", "Af": A, "bf": b, "cf": 0.5}
    logistic = {"f": "log1pexp", "Af": -signs[:, None] * A}
    svm = {"f": "square", "Af": A.T * signs, "cf": 0.5 / 4, "q": -1, "g": "box_zero_one"}
    rows = np.abs(_data(rng, 6, 9)) + 0.1 * np.eye(6, 9)
    return {
        "lasso": squares | {"g": "abs", "cg": 4},
        "logistic": logistic | {"g": "square", "cg": 0.5},
        "sparse_logistic": logistic | {"g": "abs", "cg": 1},
        "svm": svm,
        "svm_intercept": svm | {"h": "eq_const", "Ah": signs[None]},
        "qp": squares | {"h": "eq_const", "Ah": _data(rng, 5, n), "bh": rng.standard_normal(5)},
        "lp": {"q": -rng.uniform(1, 2, 9), "g": "ineq_const"}
        | {"h": "ineq_const", "Ah": -rows, "bh": -rng.uniform(1, 2, 6)},
        "tv": squares
        | {"g": "abs", "cg": 1, "h": "norm2", "ch": 0.7}
        | {"Ah": _gradient((3, 3, 2)), "blocks_h": 3 * np.arange(n + 1)},
        "multinomial": {"f": "logsumexp", "Af": np.kron(A, np.eye(classes))}
        | {"blocks_f": classes * np.arange(m + 1), "q": -(A.T @ Y).ravel()}
        | {"g": "norm2", "blocks": classes * np.arange(n + 1), "cg": 2},
    }


ARGUMENTS = _arguments()
WITH_H = [name for name in ARGUMENTS if "h" in ARGUMENTS[name]]
WITHOUT_H = [name for name in ARGUMENTS if name not in WITH_H]


def paper_problem(name, sparse=False):
    matrices = ARGUMENTS[name].keys() & {"Af", "Ah"} if sparse else ()
    return cd.Problem(
        **ARGUMENTS[name] | {key: sp.csr_array(ARGUMENTS[name][key]) for key in matrices}
    )


@cache
def answer(name):
    solution = cvxpy_solution(paper_problem(name))
    assert solution.status == "optimal"
    return solution


def label(value):
    """A test id for a dict of options."""
    if isinstance(value, dict):
        return "-".join(v if isinstance(v, str) else f"{k}={v}" for k, v in value.items())
    return None
