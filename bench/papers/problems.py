"""The problems of the experiments."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import make_blobs
from sklearn.neighbors import kneighbors_graph

import cdframe as cd
from bench.data import Floats, lambda_max
from bench.kinds import lasso_problem


def lasso(X: Any, y: Floats, divisor: float) -> cd.Problem:
    y = y - y.mean()
    return lasso_problem(X, y, lambda_max(X, y) / divisor)


def ridge(X: Any, y: Floats, weight: float) -> cd.Problem:
    """½‖Xw − y‖² + weight·‖w‖²."""
    return cd.Problem(f="square", Af=X, bf=y, cf=0.5, g="square", cg=weight)


def logistic(X: Any, y: Floats, weight: float) -> cd.Problem:
    return cd.Problem(f="log1pexp", Af=sp.diags_array(-y) @ X, g="square", cg=weight)


def blobs(columns: int) -> cd.Problem:
    """Ridge regression whose columns are points of 8 clusters in 50 dimensions."""
    points, _ = make_blobs(columns, 50, centers=8, random_state=0)
    return ridge(points.T, np.random.default_rng(0).standard_normal(50), columns)


def svm_with_intercept(X: Any, y: Floats) -> cd.Problem:
    """The dual at C = 1, with each feature scaled into [−1, 1] as in Fercoq's Table 7."""
    X = X if isinstance(X, np.ndarray) else X.toarray()
    largest = np.abs(X).max(axis=0)
    A = (y[:, None] * X / np.where(largest > 0, largest, 1.0)).T
    return cd.Problem(f="square", Af=A, cf=0.5, q=-1.0, g="box_zero_one", h="eq_const", Ah=y[None])


def tv_regression(pixels: int) -> cd.Problem:
    """A square on a blank image, from noisy projections, with isotropic TV and l1 penalties."""
    rng, side = np.random.default_rng(0), round(pixels**0.5)
    image = np.zeros((side, side))
    image[side // 4 : side // 2 + 1, side // 4 : side // 2 + 1] = 1
    A = rng.standard_normal((side**2 // 8, side**2))
    b = A @ image.ravel() + rng.standard_normal(len(A))
    step, same = np.diff(np.eye(side), axis=0, append=np.eye(side)[-1:]), np.eye(side)
    # Each pixel's two differences lie in neighbouring rows.
    down, across = np.kron(same, [[1.0], [0.0]]), np.kron(step, [[0.0], [1.0]])
    D = sp.kron(step, down, format="csr") + sp.kron(same, across, format="csr")
    weight = lambda_max(A, b) / 100
    fit: dict[str, Any] = {"f": "square", "Af": A, "bf": b, "cf": 0.5, "g": "abs", "cg": weight}
    return cd.Problem(**fit, h="norm2", Ah=D, ch=weight, blocks_h=2 * np.arange(side**2 + 1))


def label_propagation(X: Any, y: Floats) -> cd.Problem:
    """Σ (x_i − x_j)² over a 5-nearest-neighbour graph, with x = y on four fifths of the points."""
    graph = kneighbors_graph(X, 5)
    edges = sp.coo_array(sp.triu(graph + graph.T))
    nodes = sp.eye_array(len(y), format="csr")
    incidence = sp.csc_array(nodes[edges.row] - nodes[edges.col])
    free = np.random.default_rng(0).permutation(len(y)) < len(y) // 5
    A, b = sp.csr_array(incidence[:, free]), -(incidence @ np.where(free, 0.0, y))
    # An edge between two labelled points only adds a constant.
    touched = np.diff(A.indptr) > 0
    return cd.Problem(f="square", Af=A[touched], bf=b[touched])
