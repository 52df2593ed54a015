"""The kinds of problem: each has an objective in NumPy, and its form in cdframe."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

import cdframe as cd
from bench.data import Floats, Target

# From a tolerance, in the solver's own sense, to the coefficients. Only this call is timed.
Solver = Callable[[float], Floats]


class Kind(ABC):
    """Σ loss + lam·penalty, without an intercept. The judge is `objective`, never a solver."""

    name: ClassVar[str]
    target: ClassVar[Target]
    generated: ClassVar[tuple[str, ...]]  # the generated sets that it runs on
    accuracy: ClassVar[float] = 1e-6

    def __init__(self, X: Any, y: Floats) -> None:
        self.X, self.y = X, y
        self.rows, self.columns = X.shape
        self.lam = self.weight()

    def weight(self) -> float:
        """Of the penalty. A sparse one gets a share of the weight that makes the solution zero."""
        return 1.0

    @abstractmethod
    def objective(self, w: Floats) -> float: ...

    @abstractmethod
    def cdframe(self) -> Solver: ...


def _solve(tol: float, **arguments: Any) -> Floats:
    return cd.solve(cd.Problem(**arguments), tol=tol, threads=1).x


def _scale_rows(X: Any, factors: Floats) -> Any:
    column = factors[:, None]
    return X * column if isinstance(X, np.ndarray) else X.multiply(column).tocsc()


class _LeastSquares(Kind):
    target = "values"

    def loss(self, w: Floats) -> float:
        return float(np.sum((self.X @ w - self.y) ** 2) / 2)

    def penalised_by(self, **g: Any) -> Solver:
        return lambda tol: _solve(tol, f="square", Af=self.X, bf=self.y, cf=0.5, cg=self.lam, **g)


class Lasso(_LeastSquares):
    name, generated = "lasso", ("wide", "tall", "sparse")

    def weight(self) -> float:
        return float(np.abs(self.X.T @ self.y).max() / 50)

    def objective(self, w: Floats) -> float:
        return self.loss(w) + self.lam * float(np.abs(w).sum())

    def cdframe(self) -> Solver:
        return self.penalised_by(g="abs")


class ElasticNet(_LeastSquares):
    name, generated = "elastic-net", ("wide", "sparse")
    l1_ratio = 0.5

    def weight(self) -> float:
        return float(np.abs(self.X.T @ self.y).max() / self.l1_ratio / 50)

    def objective(self, w: Floats) -> float:
        penalty = self.l1_ratio * np.abs(w).sum() + (1 - self.l1_ratio) * (w @ w) / 2
        return self.loss(w) + self.lam * float(penalty)

    def cdframe(self) -> Solver:
        return self.penalised_by(g=cd.atoms.elastic_net(l1_ratio=self.l1_ratio))


class GroupLasso(_LeastSquares):
    name, generated = "group-lasso", ("wide",)

    @property
    def edges(self) -> Any:
        return np.append(np.arange(0, self.columns, 5), self.columns)

    def norms(self, w: Floats) -> Any:
        return np.sqrt(np.add.reduceat(w * w, self.edges[:-1]))

    def weight(self) -> float:
        return float(self.norms(self.X.T @ self.y).max() / 20)

    def objective(self, w: Floats) -> float:
        return self.loss(w) + self.lam * float(self.norms(w).sum())

    def cdframe(self) -> Solver:
        return self.penalised_by(g="norm2", blocks=self.edges)


class _Logistic(Kind):
    target = "signs"

    def loss(self, w: Floats) -> float:
        return float(np.logaddexp(0, -self.y * (self.X @ w)).sum())

    def penalised_by(self, **g: Any) -> Solver:
        A = _scale_rows(self.X, -self.y)
        return lambda tol: _solve(tol, f="log1pexp", Af=A, **g)


class LogisticL1(_Logistic):
    name, generated = "logistic-l1", ("wide", "sparse")

    def weight(self) -> float:
        return float(np.abs(self.X.T @ self.y).max() / 2 / 20)

    def objective(self, w: Floats) -> float:
        return self.loss(w) + self.lam * float(np.abs(w).sum())

    def cdframe(self) -> Solver:
        return self.penalised_by(g="abs", cg=self.lam)


class LogisticL2(_Logistic):
    name, generated = "logistic-l2", ("tall", "sparse")

    def objective(self, w: Floats) -> float:
        return self.loss(w) + self.lam * float(w @ w) / 2

    def cdframe(self) -> Solver:
        return self.penalised_by(g="square", cg=self.lam / 2)


class Multinomial(Kind):
    """The penalty is the norm of each feature's coefficients, which lie side by side in w."""

    name, target, generated = "multinomial", "classes", ("wide",)

    def weight(self) -> float:
        gradient = self.X.T @ (self.y - 1 / self.y.shape[1])
        return float(np.linalg.norm(gradient, axis=1).max() / 10)

    def objective(self, w: Floats) -> float:
        W = w.reshape(self.columns, -1)
        scores = self.X @ W
        loss = np.sum(logsumexp(scores, axis=1)) - np.sum(scores * self.y)
        return float(loss + self.lam * np.linalg.norm(W, axis=1).sum())

    def cdframe(self) -> Solver:
        classes = self.y.shape[1]
        A = sp.kron(sp.csc_matrix(self.X), sp.identity(classes), format="csc")
        return lambda tol: _solve(
            tol,
            f="logsumexp",
            Af=A,
            blocks_f=classes * np.arange(self.rows + 1),
            q=-(self.X.T @ self.y).ravel(),
            g="norm2",
            blocks=classes * np.arange(self.columns + 1),
            cg=self.lam,
        )


class Svm(Kind):
    """Solved in the dual and judged in the primal, since most peers return only w."""

    name, target, generated = "svm", "signs", ("sparse",)
    accuracy = 1e-4

    def objective(self, w: Floats) -> float:
        return float(np.maximum(0, 1 - self.y * (self.X @ w)).sum() + self.lam * (w @ w) / 2)

    def cdframe(self) -> Solver:
        A = _scale_rows(self.X, self.y).T
        A = np.asfortranarray(A) if isinstance(A, np.ndarray) else A.tocsc()
        dual = {"f": "square", "Af": A, "cf": 0.5 / self.lam, "q": -1.0, "g": "box_zero_one"}
        return lambda tol: A @ _solve(tol, **dual) / self.lam


KINDS: list[type[Kind]] = [Lasso, ElasticNet, GroupLasso, LogisticL1, LogisticL2, Multinomial, Svm]
