"""Statuses on data as they come: in any units, with offsets, repeats, zeros and huge bounds.

Each problem is built around a point that meets its optimality conditions, or around a certificate
that it has none, so no solver gives the verdict. Units are powers of two, which change no digit.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cdframe as cd
import cdframe.cvxpy
from cdframe.sklearn import Lasso, QuantileRegressor

TOL, EPOCHS = 1e-6, 5000
NO_BOUND = 1e9
TAU = 0.25


def units(rng, size=None):
    """From 1e-4 to 1e6."""
    return 2.0 ** rng.integers(-13, 21, size)


# Regressions


class Fit(NamedTuple):
    """Minimise sum(weights · loss(y − X w − c)) + penalties · |w|, which `w` and `c` do."""

    loss: str
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    penalties: np.ndarray
    w: np.ndarray
    c: float

    def value(self, w, c):
        r = self.y - self.X @ w - c
        losses = r * r / 2 if self.loss == "square" else np.maximum(TAU * r, (TAU - 1) * r)
        return self.weights @ losses + self.penalties @ np.abs(w)

    def in_units(self, unit):
        return self._replace(X=self.X * unit, penalties=self.penalties * unit, w=self.w / unit)

    def assert_solved_by(self, w, c, objective=None):
        optimum = self.value(self.w, self.c)
        # An exact fit has no size of its own, and is judged beside the fit by zero.
        allowed = TOL * optimum if self.penalties.any() else 1e-13 * self.value(0 * w, 0)
        assert abs(self.value(w, c) - optimum) <= allowed
        assert objective is None or abs(objective - optimum) <= allowed


def columns(rng, rows, blemish):
    X = rng.standard_normal((rows, 8))
    if blemish == "offsets":
        X += 10 ** rng.uniform(0, 4, 8)
    if blemish == "repeats":
        X[:, 1], X[:, 2], X[:, 5], X[:, 6], X[:, 7] = X[:, 0], -X[:, 0], X[:, 3] + X[:, 4], 1, 0
    return X


def planted_fit(seed, loss, blemish, rows=40):
    """The weighted slopes of the loss are drawn first, with a sum of zero for the intercept. They
    give the residuals, the signs of w, and the penalties at which those are optimal."""
    rng = np.random.default_rng([seed, FIT_BLEMISHES.index(blemish)])
    X, weights = columns(rng, rows, blemish), np.ones(rows)
    if blemish == "weights":
        weights = 10 ** rng.uniform(-3, 3, rows)
    slopes = rng.standard_normal(rows)
    if loss == "pinball":  # a quarter of the rows lie on the kink
        slopes = np.where(slopes > 0, TAU, TAU - 1) * np.where(np.arange(rows) % 4, 1, 0.5)
    if blemish == "weights":
        weights[-4:] = 0
    above = slopes > 0
    weights[above] *= -(weights @ (slopes * ~above)) / (weights @ (slopes * above))
    residuals = slopes if loss == "square" else slopes * rng.random(rows) * (np.arange(rows) % 4)
    pull, active = X.T @ (weights * slopes), np.isin(np.arange(8), [0, 1, 3, 4])
    w = np.sign(pull) * active * rng.uniform(0.5, 2, 8)
    penalties = np.abs(pull) + ~active * weights.mean()
    c = 1e6 if blemish == "offsets" else rng.standard_normal()
    y = X @ w + c + residuals + 1e3 * (weights == 0)
    if blemish == "exact":
        y, penalties = X @ w + c, 0 * penalties
    size = {"large": 2.0**30, "tiny": 2.0**-30}.get(blemish, 1.0)
    penalties *= size if loss == "square" else 1
    fit = Fit(loss, X, size * y, weights, penalties, size * w, size * c)
    return fit, fit.in_units(units(rng, 8))


def fit_as_problem(fit):
    A = np.c_[fit.X, np.ones(len(fit.y))]
    penalty = {"g": "abs", "cg": np.r_[fit.penalties, 0]}
    if fit.loss == "square":
        return cd.Problem(f="square", Af=A, bf=fit.y, cf=fit.weights / 2, **penalty)
    return cd.Problem(h=cd.atoms.pinball(tau=TAU), Ah=-A, bh=-fit.y, ch=fit.weights, **penalty)


def fit_by_problem(fit):
    result = cd.solve(fit_as_problem(fit), max_epochs=EPOCHS)
    assert result.status == "optimal"
    return result.x[:-1], result.x[-1], result.objective


def fit_by_path(fit):
    path = cd.path(fit_as_problem(fit), [100, 3, 1], max_epochs=EPOCHS)
    assert (path.status == "optimal").all()
    return path.x[-1, :-1], path.x[-1, -1], path.objective[-1]


def fit_by_expressions(fit):
    w, c = cd.Variable(8), cd.Variable()
    r = fit.y - sp.csr_array(fit.X) @ w - c
    loss = 0.5 * cd.atoms.square(r) if fit.loss == "square" else cd.atoms.pinball(r, tau=TAU)
    objective = fit.weights * loss + fit.penalties * cd.atoms.abs(w)
    result = cd.solve(cd.minimize(objective), max_epochs=EPOCHS)
    assert result.status == "optimal"
    return result[w], result[c], result.objective


def fit_by_cvxpy(fit):
    w, c = cp.Variable(8), cp.Variable()
    r = fit.y - fit.X @ w - c
    loss = cp.square(r) / 2 if fit.loss == "square" else cp.scalene(r, TAU, 1 - TAU)
    model = cp.Problem(cp.Minimize(fit.weights @ loss + fit.penalties @ cp.abs(w)))
    model.solve(method="cdframe", tol=TOL, max_epochs=EPOCHS)
    assert model.status == "optimal"
    return w.value, c.value, model.value


def fit_by_estimator(fit):
    """A fit that is not optimal warns, which fails the test."""
    model = Lasso() if fit.loss == "square" else QuantileRegressor(quantile=TAU)
    model.set_params(alpha=0.0, tol=TOL, max_iter=EPOCHS)
    if fit.penalties.any():
        mean = fit.penalties.mean()
        model.set_params(alpha=mean / fit.weights.sum(), penalty_factors=fit.penalties / mean)
    model.fit(fit.X, fit.y, sample_weight=fit.weights)
    return model.coef_, model.intercept_


FIT_BLEMISHES = ["offsets", "repeats", "weights", "large", "tiny", "exact"]
FITTERS = [fit_by_problem, fit_by_path, fit_by_expressions, fit_by_cvxpy, fit_by_estimator]


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("blemish", FIT_BLEMISHES)
@pytest.mark.parametrize("loss", ["square", "pinball"])
def test_a_planted_fit_is_found_in_any_units(loss, blemish, fitter):
    for fit in planted_fit(FITTERS.index(fitter), loss, blemish):
        fit.assert_solved_by(*fitter(fit))


# Linear and quadratic programs


class Program(NamedTuple):
    """Minimise |R x|² / 2 + q'x, where A x ≥ b and lower ≤ x ≤ upper. The first EQUAL rows are
    equations. If there is an optimum, `x` is one."""

    R: np.ndarray
    q: np.ndarray
    A: np.ndarray
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray

    def value(self, x):
        return np.sum((self.R @ x) ** 2) / 2 + self.q @ x

    def in_units(self, unit, rows, cost):
        R, q, A, b, lower, upper, x = self
        A, b = rows[:, None] * A * unit, rows * b
        return Program(
            cost * R * unit, cost**2 * q * unit, A, b, lower / unit, upper / unit, x / unit
        )

    def assert_solved_by(self, x, objective):
        optimum, slack = self.value(self.x), self.A @ x - self.b
        assert [objective, self.value(x)] == pytest.approx([optimum] * 2, rel=TOL, abs=0)
        assert (self.lower <= x).all() and (x <= self.upper).all()
        slack[:EQUAL] = -np.abs(slack[:EQUAL])
        assert (slack >= -TOL * (np.abs(self.A) @ np.abs(x) + np.abs(self.b))).all()


EQUAL = 2


def planted_program(seed, status, blemish, curved, rows=12, size=8):
    """In small integers, so that the conditions and the certificates hold without rounding."""
    rng = np.random.default_rng([seed, PROGRAM_BLEMISHES.index(blemish)])
    A, R = (rng.integers(-4, 5, (height, size)).astype(float) for height in (rows, 3))
    x, R = rng.integers(1, 6, size) + 1000.0 * (blemish == "offsets"), R * curved
    if blemish == "repeats":
        A[:, 3], R[:, 3], A[:, 4], R[:, 4], A[5], A[-2] = A[:, 2], R[:, 2], 0, 0, A[4], 0
    far = NO_BOUND if blemish == "wide box" else np.inf
    lower, upper = np.r_[x[:2], np.full(size - 2, -far)], np.full(size, far)
    if status == "unbounded":  # along (1, ..., 1), which no row and no square sees
        A[:, -1], R[:, -1] = -A[:, :-1].sum(axis=1), -R[:, :-1].sum(axis=1)
    active = np.arange(rows) < 7
    b, y = A @ x - ~active * rng.integers(1, 5, rows), active * rng.integers(1, 5, rows)
    q = A.T @ y - R.T @ (R @ x) + (lower == x)
    if status == "unbounded":
        q[-1] -= q.sum() + 1
    if status == "infeasible":  # the last row and y times the others add up to 0 ≥ 1
        A[-1], b[-1] = -y @ A, 1 - y @ b
    program = Program(R, q, A, b, lower, upper, x)
    return program, program.in_units(units(rng, size), units(rng, rows), units(rng))


def program_by_problem(p):
    h = ["eq_const"] * EQUAL + ["ineq_const"] * (len(p.b) - EQUAL)
    box, Q = cd.atoms.box(lower=p.lower, upper=p.upper), p.R.T @ p.R if p.R.any() else None
    result = cd.solve(cd.Problem(Q=Q, q=p.q, g=box, h=h, Ah=p.A, bh=p.b), max_epochs=EPOCHS)
    return result.status, result.x, result.objective


def constraints_on(x, p):
    rows = [p.A[:EQUAL] @ x == p.b[:EQUAL], p.A[EQUAL:] @ x >= p.b[EQUAL:]]
    return [*rows, x >= p.lower, x <= p.upper]


def program_by_expressions(p):
    x = cd.Variable(len(p.q))
    objective = 0.5 * cd.atoms.square(p.R @ x) + p.q @ x
    result = cd.solve(cd.minimize(objective, constraints_on(x, p)), max_epochs=EPOCHS)
    return result.status, result[x], result.objective


def program_by_cvxpy(p):
    x = cp.Variable(len(p.q))
    model = cp.Problem(cp.Minimize(cp.sum_squares(p.R @ x) / 2 + p.q @ x), constraints_on(x, p))
    model.solve(method="cdframe", tol=TOL, max_epochs=EPOCHS)
    return model.status, x.value, model.value


PROGRAM_BLEMISHES = ["offsets", "repeats", "wide box"]
SOLVERS = [program_by_problem, program_by_expressions, program_by_cvxpy]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("curved", [False, True], ids=["linear", "quadratic"])
@pytest.mark.parametrize("blemish", PROGRAM_BLEMISHES)
@pytest.mark.parametrize("status", ["optimal", "infeasible"])
def test_a_planted_program_has_its_status_in_any_units(status, blemish, curved, solver):
    for program in planted_program(SOLVERS.index(solver), status, blemish, curved):
        found, x, objective = solver(program)
        assert found == status
        if status == "optimal":
            program.assert_solved_by(x, objective)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("blemish", ["offsets", "repeats"])
@pytest.mark.parametrize("curved", [False, True], ids=["linear", "quadratic"])
def test_a_planted_ray_is_found_in_any_units(blemish, curved, solver):
    for program in planted_program(SOLVERS.index(solver), "unbounded", blemish, curved):
        assert solver(program)[0] == "unbounded"
