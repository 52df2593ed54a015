"""The kinds of problem: each has an objective in NumPy, and its form in cdframe."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

import cdframe as cd
from bench.data import Floats, Target, lambda_max

# From a tolerance, in the solver's own sense, to the coefficients. Only this call is timed.
Solver = Callable[[float], Floats]


class Kind(ABC):
    """Σ loss + lam·penalty. The judge is `objective`, never a solver."""

    name: ClassVar[str]
    target: ClassVar[Target]
    generated: ClassVar[tuple[str, ...]]  # the generated sets that it runs on
    accuracy: ClassVar[float] = 1e-6
    divisor: float = 1.0

    def __init__(self, X: Any, y: Floats, divisor: float | None = None) -> None:
        self.X, self.y = X, y
        self.rows, self.columns = X.shape
        self.divisor = divisor or self.divisor
        self.lam = self.scale() / self.divisor

    def scale(self) -> float:
        """What `divisor` divides: for a sparse penalty, the weight that makes the solution zero."""
        return 1.0

    @abstractmethod
    def objective(self, w: Floats) -> float | Floats:
        """One value, or one for each point of a path."""

    @abstractmethod
    def cdframe(self) -> Solver: ...


def _solve(tol: float, **arguments: Any) -> Floats:
    return cd.solve(cd.Problem(**arguments), tol=tol, threads=1).x


def lasso_problem(X: Any, y: Floats, weight: float) -> cd.Problem:
    return cd.Problem(f="square", Af=X, bf=y, cf=0.5, g="abs", cg=weight)


def scale_rows(X: Any, factors: Floats) -> Any:
    column = factors[:, None]
    return X * column if isinstance(X, np.ndarray) else X.multiply(column).tocsc()


class _LeastSquares(Kind):
    target: ClassVar[Target] = "values"

    def loss(self, w: Floats) -> float:
        return float(np.sum((self.X @ w - self.y) ** 2) / 2)

    def penalised_by(self, **g: Any) -> Solver:
        return lambda tol: _solve(tol, f="square", Af=self.X, bf=self.y, cf=0.5, cg=self.lam, **g)


class Lasso(_LeastSquares):
    name, generated = "lasso", ("wide", "tall", "sparse")
    divisor = 50

    def scale(self) -> float:
        return lambda_max(self.X, self.y)

    def objective(self, w: Floats) -> float:
        return self.loss(w) + self.lam * float(np.abs(w).sum())

    def cdframe(self) -> Solver:
        return self.penalised_by(g="abs")


class LassoPath(Kind):
    """100 weights down to `lam`. The solutions lie end to end in w, and each must be accurate."""

    name, target, generated = "lasso-path", "values", ("wide",)
    divisor = 100

    def scale(self) -> float:
        return lambda_max(self.X, self.y)

    @property
    def lams(self) -> Floats:
        return self.lam * np.geomspace(self.divisor, 1, 100)

    def objective(self, w: Floats) -> Floats:
        W = w.reshape(-1, self.columns)
        losses = [np.sum((self.X @ row - self.y) ** 2) / 2 for row in W]
        return np.asarray(losses + self.lams * np.abs(W).sum(axis=1))

    def cdframe(self) -> Solver:
        def solve(tol: float) -> Floats:
            lasso = lasso_problem(self.X, self.y, 1.0)
            return cd.path(lasso, self.lams, tol=tol, threads=1).x.ravel()

        return solve


class ElasticNet(_LeastSquares):
    name, generated = "elastic-net", ("wide", "sparse")
    divisor, l1_ratio = 50, 0.5

    def scale(self) -> float:
        return lambda_max(self.X, self.y) / self.l1_ratio

    def objective(self, w: Floats) -> float:
        penalty = self.l1_ratio * np.abs(w).sum() + (1 - self.l1_ratio) * (w @ w) / 2
        return self.loss(w) + self.lam * float(penalty)

    def cdframe(self) -> Solver:
        return self.penalised_by(g=cd.atoms.elastic_net(l1_ratio=self.l1_ratio))


class GroupLasso(_LeastSquares):
    name, generated = "group-lasso", ("wide",)
    divisor = 20

    @property
    def edges(self) -> Any:
        return np.append(np.arange(0, self.columns, 5), self.columns)

    def norms(self, w: Floats) -> Any:
        return np.sqrt(np.add.reduceat(w * w, self.edges[:-1]))

    def scale(self) -> float:
        return float(self.norms(self.X.T @ self.y).max())

    def objective(self, w: Floats) -> float:
        return self.loss(w) + self.lam * float(self.norms(w).sum())

    def cdframe(self) -> Solver:
        return self.penalised_by(g="norm2", blocks=self.edges)


class _Logistic(Kind):
    target = "signs"

    def loss(self, w: Floats) -> float:
        return float(np.logaddexp(0, -self.y * (self.X @ w)).sum())

    def penalised_by(self, **g: Any) -> Solver:
        A = scale_rows(self.X, -self.y)
        return lambda tol: _solve(tol, f="log1pexp", Af=A, **g)


class LogisticL1(_Logistic):
    name, generated = "logistic-l1", ("wide", "sparse")
    divisor = 20

    def scale(self) -> float:
        return lambda_max(self.X, self.y) / 2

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
    divisor = 10

    def scale(self) -> float:
        gradient = self.X.T @ (self.y - 1 / self.y.shape[1])
        return float(np.linalg.norm(gradient, axis=1).max())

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

    def scores(self, w: Floats) -> Any:
        return self.X @ w

    def constraint(self) -> dict[str, Any]:
        return {}

    def objective(self, w: Floats) -> float:
        return float(np.maximum(0, 1 - self.y * self.scores(w)).sum() + self.lam * (w @ w) / 2)

    def cdframe(self) -> Solver:
        A = scale_rows(self.X, self.y).T
        A = np.asfortranarray(A) if isinstance(A, np.ndarray) else A.tocsc()
        dual = {"f": "square", "Af": A, "cf": 0.5 / self.lam, "q": -1.0, "g": "box_zero_one"}
        return lambda tol: A @ _solve(tol, **dual, **self.constraint()) / self.lam


class SvmIntercept(Svm):
    """Each w is judged with the intercept that suits it best, so every answer is feasible."""

    name = "svm-intercept"

    def scores(self, w: Floats) -> Any:
        # The loss's slope in the intercept starts at -positives, and rises by 1 at each hinge.
        scores, positives = self.X @ w, np.count_nonzero(self.y > 0)
        return scores + np.sort(self.y - scores)[positives - 1]

    def constraint(self) -> dict[str, Any]:
        return {"h": "eq_const", "Ah": self.y}


class TotalVariation(_LeastSquares):
    """Recovers an image from noisy measurements, under l1 plus isotropic total variation."""

    name, target, generated = "tv", "volume", ("image",)
    accuracy, divisor = 1e-4, 100

    def __init__(self, X: Any, y: Floats, divisor: float | None = None) -> None:
        self.grid = y.shape
        super().__init__(X, np.random.default_rng(1).normal(X @ y.ravel(), 0.01), divisor)

    def scale(self) -> float:
        return lambda_max(self.X, self.y)

    @cached_property
    def differences(self) -> Any:
        """Three rows a voxel: to its next neighbour along each axis, or to itself at a face."""
        voxels = np.arange(self.columns).reshape(self.grid)
        ahead = [voxels.take(np.arange(1, n + 1), k, mode="clip") for k, n in enumerate(self.grid)]
        pick = sp.csr_matrix(sp.identity(self.columns))
        return (pick[np.stack(ahead, axis=-1).ravel()] - pick[voxels.repeat(3)]).tocsc()

    def objective(self, w: Floats) -> float:
        image = w.reshape(self.grid)
        steps = [np.diff(image, axis=k, append=image.take([-1], k)) for k in range(3)]
        penalty = np.abs(w).sum() + np.linalg.norm(steps, axis=0).sum()
        return self.loss(w) + self.lam * float(penalty)

    def cdframe(self) -> Solver:
        edges = 3 * np.arange(self.columns + 1)
        return self.penalised_by(
            g="abs", h="norm2", Ah=self.differences, blocks_h=edges, ch=self.lam
        )


class Quantile(Kind):
    """l1 quantile regression. Moving y's own quantile to zero stands in for an intercept."""

    name, target, generated = "quantile", "values", ("wide",)
    accuracy, divisor, tau = 1e-4, 10, 0.75

    def __init__(self, X: Any, y: Floats, divisor: float | None = None) -> None:
        super().__init__(X, y - np.quantile(y, self.tau), divisor)

    def slopes(self, residuals: Floats) -> Floats:
        return np.where(residuals < 0, self.tau - 1, self.tau)

    def scale(self) -> float:
        return lambda_max(self.X, self.slopes(self.y))

    def objective(self, w: Floats) -> float:
        residuals = self.y - self.X @ w
        return float(self.slopes(residuals) @ residuals + self.lam * np.abs(w).sum())

    def cdframe(self) -> Solver:
        loss = cd.atoms.pinball(tau=1 - self.tau)  # of Xw - y, which mirrors it
        return lambda tol: _solve(tol, g="abs", cg=self.lam, h=loss, Ah=self.X, bh=self.y)


KINDS: list[type[Kind]] = [
    Lasso,
    LassoPath,
    ElasticNet,
    GroupLasso,
    LogisticL1,
    LogisticL2,
    Multinomial,
    Svm,
    SvmIntercept,
    TotalVariation,
    Quantile,
]
