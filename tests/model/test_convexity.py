"""A Q that is indefinite by its rounding is shifted, and any other is refused with a remedy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cdframe as cd

either_storage = pytest.mark.parametrize("store", [np.array, sp.csc_array])


def covariance(assets, months):
    rng = np.random.default_rng(0)
    return np.cov(0.1 * rng.standard_normal(months) + 0.2 * rng.standard_normal((assets, months)))


def with_spectrum(least):
    vectors = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
    Q = vectors * np.r_[least, np.linspace(0, 1, 7)] @ vectors.T
    return (Q + Q.T) / 2


@either_storage
def test_the_shift_is_the_least_and_is_made_in_a_copy(store):
    Q = with_spectrum(-9e-6)
    given = store(Q)
    problem = cd.Problem(Q=given)
    assert abs(problem.Q - store(Q + 9e-6 * np.eye(8))).max() < 1e-14
    assert abs(given - store(Q)).max() == 0
    assert abs(pickle.loads(pickle.dumps(problem)).Q - problem.Q).max() < 1e-14


@either_storage
def test_the_refusal_gives_the_eigenvalue_and_a_remedy(store):
    with pytest.raises(ValueError, match=r"^Q .*eigenvalue -1\.1e-05.*largest is 1\b.*diagonal"):
        cd.Problem(Q=store(with_spectrum(-1.1e-5)))


def test_a_variance_that_was_rounded_to_zero_is_accepted():
    problem = cd.Problem(Q=[[1, 1e-6, 0], [1e-6, 0, 0], [0, 0, 0]])
    assert problem.Q.diagonal() == pytest.approx([1, 1e-12, 0], rel=1e-3, abs=0)


def test_single_precision_changes_small_variances_only_in_proportion():
    units = np.logspace(-6, 6, 40)
    Q = (covariance(40, 10) * units * units[:, None]).astype(np.float32)
    assert cd.Problem(Q=Q).Q.diagonal() == pytest.approx(Q.diagonal(), rel=1e-5, abs=0)


@pytest.mark.parametrize("lower", [0, -1])
@pytest.mark.parametrize(
    "saved", [lambda S: S.round(6), lambda S: S.round(10), lambda S: S.astype(np.float32)]
)
def test_a_rounded_covariance_gives_the_portfolio_of_the_exact_one(saved, lower):
    S, w = covariance(50, 30), cp.Variable(50, bounds=[lower, 1])
    best = cp.Problem(cp.Minimize(cp.quad_form(w, S) / 2), [cp.sum(w) == 1]).solve("CLARABEL")
    budget = {"h": "eq_const", "Ah": np.ones(50), "bh": 1}
    result = cd.solve(cd.Problem(Q=saved(S), g=cd.atoms.box(lower=lower, upper=1), **budget))
    assert result.status == "optimal" and result.x.sum() == pytest.approx(1, abs=1e-5)
    assert result.x @ S @ result.x / 2 == pytest.approx(best, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("size", [1200, 2400])
def test_a_large_Q_is_shifted_once_the_run_meets_its_curvature(size):
    ends = np.r_[1, np.full(size - 2, 2.0), 1]
    Q = sp.diags_array([-np.ones(size - 1), ends - 1e-5, -np.ones(size - 1)], offsets=[-1, 0, 1])
    problem = cd.Problem(Q=Q, q=-1, g="box_zero_one", x_init=0.5)
    assert abs(problem.Q - Q).max() == 0
    for result in (cd.solve(problem), cd.path(problem, [1.0])):
        assert result.objective == pytest.approx(-size, rel=1e-6)
