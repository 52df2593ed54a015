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
    """Its diagonal is 1, and its eigenvalues are `least`, 2 − least and 1."""
    return np.array([[1, 1 - least, 0], [1 - least, 1, 0], [0, 0, 1]])


any_units = pytest.mark.parametrize("units", [[1, 1, 1], [1e-4, 1e5, 1], [1e-3, 1e-3, 1e9]])


@either_storage
@any_units
def test_the_diagonal_is_raised_by_the_least_share_in_a_copy(store, units):
    scales = np.outer(units, units)
    given = store(with_spectrum(-1.9e-5) * scales)
    for problem in cd.Problem(Q=given), pickle.loads(pickle.dumps(cd.Problem(Q=given))):
        raised = sp.csc_array(problem.Q - given).toarray() / scales
        assert abs(raised - np.diag([1.9e-5, 1.9e-5, 0])).max() < 1e-14


@either_storage
@any_units
def test_the_refusal_gives_the_eigenvalue_and_a_remedy(store, units):
    Q = store(with_spectrum(-2.1e-5) * np.outer(units, units))
    with pytest.raises(ValueError, match=r"^Q .*eigenvalue -2\.1e-05.*largest is 2\b.*diagonal"):
        cd.Problem(Q=Q)
    with pytest.raises(ValueError, match=r"^P .*eigenvalue -2\.1e-05"):
        cd.quad_form(cd.Variable(3), Q)


@either_storage
@pytest.mark.parametrize("Q", [[[1, 1e-9], [1e-9, 0]], [[1e9, 0], [0, -1e-9]]])
def test_what_another_unit_would_make_large_is_refused(Q, store):
    with pytest.raises(ValueError, match=r"Q\[1, 1\] is"):
        cd.Problem(Q=store(Q))


def test_a_large_P_is_judged_when_it_is_factorised():
    size = 1100
    ends = np.r_[1, np.full(size - 2, 2.0), 1]
    P = sp.diags_array([-np.ones(size - 1), ends - 1e-3, -np.ones(size - 1)], offsets=[-1, 0, 1])
    term = cd.quad_form(np.ones((size, 2)) @ cd.Variable(2), P)
    with pytest.raises(ValueError, match=r"^P must be positive semidefinite"):
        cd.minimize(term)


@pytest.mark.parametrize("seed", range(6))
def test_a_variable_that_P_does_not_see_gets_no_curvature(seed):
    links = np.random.default_rng(seed).random((7, 7))
    laplacian = sp.csc_array(np.diag((links + links.T).sum(axis=0)) - links - links.T)
    x, c = cd.Variable(7), cd.Variable()
    Q = cd.minimize(cd.quad_form(x + c, laplacian)).Q.toarray()
    assert abs(Q - np.pad(2 * laplacian.toarray(), (0, 1))).max() < 1e-12 and not Q[7].any()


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
