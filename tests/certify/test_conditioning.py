"""Nearly dependent columns and large offsets: a small gradient must not pass for a proof."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import cvxpy_solution
from scipy.optimize import linprog

import cdframe as cd
from cdframe.sklearn import LinearSVC

pytestmark = pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
rng = np.random.default_rng(0)
YEARS = rng.integers(1990, 2021, 200).astype(float)
CENTRED = (YEARS - 2005) / 15
CUBIC = 50 + CENTRED - 2 * CENTRED**3 + rng.normal(0, 0.3, 200)
WALK = 0.01 * (rng.standard_normal(60).cumsum() + rng.standard_normal(60))
STEPS = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(59, 60))


def assert_truthful(result, best):
    error = result.objective - best
    assert result.status != "optimal" or abs(error) <= 2e-6 * best
    assert not result.gap_is_bound or error <= result.gap + 1e-7 * best


@pytest.mark.parametrize("method", ["auto", "anderson"])
@pytest.mark.parametrize("f", ["square", "huber"])
@pytest.mark.parametrize(
    "rest",
    [{}, {"g": "abs", "cg": 1e-20}, {"h": "ineq_const", "Ah": [0, 0, 0, 1e-3], "bh": -1e9}],
    ids=["free", "faint penalty", "idle constraint"],
)
def test_a_cubic_in_the_year(f, rest, method):
    best = cvxpy_solution(cd.Problem(f=f, Af=np.vander(CENTRED, 4), bf=CUBIC)).objective
    problem = cd.Problem(f=f, Af=np.vander(YEARS, 4), bf=CUBIC, **rest)
    epochs = 3000 if rest or f == "huber" else 100_000
    result = cd.solve(problem, "auto" if "h" in rest else method, max_epochs=epochs)
    assert_truthful(result, best)
    if not rest and (f, method) == ("square", "auto"):
        assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("condition", [1e5, 1e8, 1e9])
def test_one_faint_direction_within_a_cone(seed, condition):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((rows, 5)))[0] for rows in (80, 5))
    A = left * [1, 1, 1, 1, 1 / condition] @ right
    b = 30 * left[:, :4].sum(axis=1) + 0.3 * left[:, 4] + rng.standard_normal(80)
    signs = np.sign(np.linalg.lstsq(A, b, rcond=1e-15)[0])
    result = cd.solve(cd.Problem(f="square", Af=A * signs, bf=b, g="ineq_const"))
    assert_truthful(result, b @ b - np.sum((left.T @ b) ** 2))
    assert result.status == "optimal" or condition > 1e5


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
def test_columns_that_are_exactly_dependent_keep_their_bound(store):
    dummies = np.eye(6)[np.arange(200) % 6]
    A = np.c_[np.ones(200), dummies, CENTRED, 0.1 * CENTRED + 0.3]
    result = cd.solve(cd.Problem(f="square", Af=store(A), bf=CUBIC))
    assert result.status == "optimal" and result.gap_is_bound
    assert_truthful(result, np.linalg.lstsq(A[:, 1:-1], CUBIC, rcond=None)[1][0])


@pytest.mark.parametrize("offset", [1e3, 5e6])
@pytest.mark.parametrize("h", [{"h": "abs", "ch": 0.1}, {"h": "ineq_const"}], ids=["tv", "rising"])
def test_an_offset_does_not_make_the_optimum_pass_for_zero(h, offset):
    best = cvxpy_solution(cd.Problem(f="square", bf=WALK, Ah=STEPS, **h)).objective
    result = cd.solve(cd.Problem(f="square", bf=WALK + offset, Ah=STEPS, **h), max_epochs=400)
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=2e-5)
    assert result.status == "optimal" or offset > 1e3
    assert result.objective < 1e3 * best  # the start is not returned as the best point


@pytest.mark.parametrize("start", [1e5, 1e10])
def test_a_wild_start_does_not_loosen_the_test(start):
    """A covering problem in which any shortage costs a million."""
    rng = np.random.default_rng(6)
    A, b = rng.integers(1, 10, (4, 6)), rng.integers(10, 50, 4)
    q, A = np.r_[rng.integers(1, 10, 6), np.full(4, 1e6)], np.c_[A, np.eye(4)]
    problem = cd.Problem(q=q, g="ineq_const", h="ineq_const", Ah=A, bh=b)
    result = cd.solve(problem, x0=start)
    assert result.status == "optimal"
    assert_truthful(result, linprog(q, -A, -b).fun)


def test_a_large_cost_does_not_hide_a_ray():
    A = np.array([[1, 0, 0], [0, 1, -1], [0, -1, 1]])
    problem = cd.Problem(q=[-1e6, 1, -1.001], g="ineq_const", h="ineq_const", Ah=-A, bh=-1)
    assert cd.solve(problem).status == "unbounded"


def test_a_span_between_timestamps_is_not_taken_for_zero():
    window = cd.atoms.box(lower=1e9, upper=1e9 + 156)
    gaps = {"h": "ineq_const", "Ah": np.diff(np.eye(3), axis=0), "bh": [30, 48]}
    result = cd.solve(cd.Problem(q=[-1, 0, 1], g=window, **gaps))
    assert result.status == "optimal"
    assert_truthful(result, 78)


@pytest.mark.filterwarnings("error::cdframe.ConvergenceWarning")
@pytest.mark.parametrize(("seed", "scale", "C"), [(1, 1e5, 1), (2, 1, 1e8)])
def test_a_hard_margin_is_optimal_in_the_primal(seed, scale, C):
    X = np.random.default_rng(seed).standard_normal((40, 3))
    y = np.sign(X[:, 0] + 0.3)
    hard = {"h": "ineq_const", "Ah": y[:, None] * np.c_[X, np.ones(40)], "bh": 1}
    best = cvxpy_solution(cd.Problem(g="square", cg=[0.5, 0.5, 0.5, 0], **hard)).objective
    model = LinearSVC(loss="hinge", C=C).fit(scale * X, y)
    hinge = np.maximum(1 - y * model.decision_function(scale * X), 0).sum()
    assert C * hinge + (model.coef_**2).sum() / 2 == pytest.approx(best / scale**2, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("shape", "g", "cg"), [((40, 60), "box_zero_one", 1), ((120, 20), "abs", 1e-9)]
)
def test_an_exact_fit_is_proved(shape, g, cg, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(shape) + 2 * rng.standard_normal((shape[0], 1))
    x = rng.random(shape[1])
    problem = cd.Problem(f="square", Af=A, bf=A @ x, g=g, cg=cg)
    result = cd.solve(problem)
    assert result.status == "optimal" and result.gap_is_bound
    assert result.objective == pytest.approx(problem.objective(x), rel=1e-6, abs=1e-18)


@pytest.mark.parametrize(("start", "degree"), [(0, 5), (-9, 10), (20, 5)])
@pytest.mark.parametrize("tol", [1e-8, 1e-12, 1e-15])
def test_a_tight_tolerance_gives_the_digits_of_least_squares(start, degree, tol):
    """The residual is a high difference, which is orthogonal to every polynomial."""
    t = start + np.arange(25) / 4
    A, residual = np.vander(t, degree + 1), np.diff(np.eye(25), degree + 1, axis=0)[[2, 9]].sum(0)
    b, lengths = A.sum(axis=1) + residual, np.linalg.norm(A, axis=0)
    # The direct solution's own error varies a hundredfold with the order of the rows.
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(25), (8, 1)), axis=1)
    direct = np.array([np.linalg.lstsq((A / lengths)[k], b[k], 1e-15)[0] for k in orders]) / lengths
    x = cd.solve(cd.Problem(f="square", Af=A, bf=b), tol=tol, max_epochs=20_000).x
    assert abs(x - 1).max() <= max(100 * abs(direct - 1).max(), 1e-10)


@pytest.mark.parametrize("method", ["auto", "pdcd", "smart"])
def test_a_singular_Q_with_an_optimum_of_zero(method):
    problem = cd.Problem(Q=[[2, -2], [-2, 2]], g="ineq_const", h="eq_const", Ah=[1, 1], bh=1)
    result = cd.solve(problem, method)
    assert result.status == "optimal" and result.x == pytest.approx([0.5, 0.5], abs=1e-5)
    cut_short = cd.solve(problem, method, tol=0, max_epochs=300)
    assert cut_short.x == pytest.approx([0.5, 0.5], abs=1e-2)


def test_a_ray_is_found_however_small_its_slope():
    problem = cd.Problem(Q=np.diag([1e-16, 0]), q=[-1e-8, 1e-17])
    assert cd.solve(problem).status == "unbounded"
