"""Tall problems, which quasi-Newton steps solve along a path and from near the optimum."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import expit

import cdframe as cd
from cdframe.descent._quasi_newton import QuasiNewton
from cdframe.objective._composite import Composite
from cdframe.runtime._clock import Budget, WorkClock

ROWS, SIZE = 900, 12
SLOPES = {"log1pexp": expit, "exp": np.exp, "huber": lambda z: z.clip(-1, 1)}


def data(loss, kind):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((ROWS, SIZE))
    if kind == "alike":
        A = 0.02 * A + rng.standard_normal((ROWS, 1))
    if kind == "indicators":  # which add up to the last column
        A = np.eye(SIZE)[rng.integers(0, SIZE - 1, ROWS)]
    A[:, -1] = 1
    z = A @ (0.2 * rng.standard_normal(SIZE))
    y = {"log1pexp": 1.0 * (rng.random(ROWS) < expit(z)), "exp": rng.poisson(np.exp(z))}
    shift = z + rng.standard_normal(ROWS) if loss == "huber" else np.zeros(ROWS)
    return A, shift, -A.T @ y.get(loss, np.zeros(ROWS))


@pytest.mark.parametrize("kind", ["plain", "alike", "indicators"])
@pytest.mark.parametrize("loss", SLOPES)
def test_a_path_meets_the_optimality_conditions(loss, kind):
    (A, shift, q), weights = data(loss, kind), np.append(np.ones(SIZE - 1), 0)
    stored = sp.csr_array(A) if kind == "indicators" else A
    problem = cd.Problem(f=loss, Af=stored, bf=shift, q=q, g="abs", cg=weights)
    assert QuasiNewton.suiting(Composite.of(problem._parts), None, 30) is not None
    lams = np.append(np.geomspace(100, 1, 28), [0.01, 1e-4])
    path = cd.path(problem, lams, tol=1e-11)
    assert set(path.status) == {"optimal"}
    for lam, x in zip(lams, path.x, strict=True):
        gradient = A.T @ SLOPES[loss](A @ x - shift) + q
        nearest = np.where(x, np.sign(x), (-gradient / lam).clip(-1, 1))
        assert_allclose(gradient, -lam * weights * nearest, atol=2e-3)


@pytest.mark.parametrize("distance", [0.02, 3.0])
@pytest.mark.parametrize("penalty", [{"g": "abs"}, {"g": "norm2", "blocks": [0, 5, SIZE]}])
def test_a_descent_never_rises_and_arrives_from_nearby(penalty, distance):
    A, _, q = data("exp", "plain")
    given = cd.Problem(f="exp", Af=A, q=q, cg=10, **penalty)
    problem, best = Composite.of(given._parts), cd.solve(given, tol=1e-11)
    method, point = QuasiNewton(problem, None), problem.at(best.x + distance)
    budget = Budget(WorkClock(np.inf), np.inf, np.inf)
    end = method.descend(problem, point, problem.gradient(point), 1e-9, budget)
    assert end.objective == pytest.approx(given.objective(end.x))
    assert end.objective <= point.objective
    assert method.arrived or distance > 1
    assert not method.arrived or end.objective == pytest.approx(best.objective, rel=1e-8)
