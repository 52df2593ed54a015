"""CDFrameSolver passes CVXPY's own solver tests, and agrees with Clarabel."""

import copy
import importlib
import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.tests import solver_test_helpers as standard
from numpy.testing import assert_allclose

import cdframe as cd
from cdframe.cvxpy import CDFrameSolver, _solver

STANDARD = [
    pytest.param(case, id=name)
    for family in (standard.StandardTestLPs, standard.StandardTestQPs, standard.StandardTestSOCPs)
    for name in dir(family)
    # Left out: integer variables, a case for SDPA alone, and two that want bounds apart from rows.
    if name.startswith("test_") and "_mi_" not in name
    if name not in ("test_lp_7", "test_lp_bound_attr", "test_qp_bound_attr")
    for case in [getattr(family, name)]
]


def solve(problem, **options):
    return problem.solve(solver=CDFrameSolver(), **options)


def duals(problem):
    return [np.array(v.value) for c in problem.constraints for v in c.dual_variables]


@pytest.fixture
def posed(monkeypatch):
    """The problems that reach `cd.solve`."""
    problems = []

    def spy(problem, **options):
        problems.append(problem)
        return cd.solve(problem, **options)

    monkeypatch.setattr(_solver, "solve", spy)
    return problems


@pytest.mark.parametrize("case", STANDARD)
def test_standard_case(case):
    case(CDFrameSolver())


@pytest.mark.parametrize("name", ["lp_1", "lp_2", "lp_5", "qp_0", "socp_1", "socp_2"])
def test_standard_case_meets_the_optimality_conditions(name):
    case = getattr(standard, name)()
    case.solve(CDFrameSolver(), tol=1e-8)
    case.check_primal_feasibility(5)
    case.check_dual_domains(5)
    case.check_complementarity(5)
    case.check_stationary_lagrangian(5)


def portfolio(rng, n=200, factors=10):
    loadings, own = rng.standard_normal((n, factors)), rng.uniform(0.1, 1, n)
    w = cp.Variable(n)
    risk = cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(own, w))
    gain = rng.standard_normal(n) @ w
    return cp.Problem(cp.Maximize(gain - risk), [cp.sum(w) == 1, w >= 0, w <= 0.07])


def portfolio_with_a_risk_limit(rng, n=60):
    root = rng.standard_normal((2 * n, n)) / np.sqrt(2 * n)
    w = cp.Variable(n)
    limits = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, cp.norm2(root @ w) <= 0.25]
    return cp.Problem(cp.Maximize(rng.uniform(0, 0.2, n) @ w), limits)


def linear_program(rng, m=50, n=120):
    A, x = rng.standard_normal((m, n)), cp.Variable(n)
    cost = A.T @ rng.standard_normal(m) + rng.random(n)
    return cp.Problem(cp.Minimize(cost @ x), [A @ x == A @ rng.random(n), x >= 0])


def quadratic_program(rng, m=60, n=80):
    root, G, x = rng.standard_normal((n, n)), rng.standard_normal((m, n)), cp.Variable(n)
    cost = cp.quad_form(x, root.T @ root / n + 0.01 * np.eye(n)) + rng.standard_normal(n) @ x
    return cp.Problem(cp.Minimize(cost + 3), [G @ x <= rng.random(m), x[:5] == 0.01])


def many_cones(rng, n=40, count=30):
    x, limits = cp.Variable(n), []
    for size in rng.integers(2, 9, count):
        A, b = rng.standard_normal((size, n)), rng.standard_normal(size)
        limits.append(cp.SOC(rng.standard_normal(n) @ x + np.linalg.norm(b) + 1, A @ x + b))
    limits.append(rng.standard_normal((5, n)) @ x == 0)
    return cp.Problem(cp.Minimize(rng.standard_normal(n) @ x), limits)


def square_root_lasso(rng, m=60, n=120):
    A, x = rng.standard_normal((m, n)), cp.Variable(n)
    b = A[:, :5].sum(axis=1) + rng.standard_normal(m)
    return cp.Problem(cp.Minimize(cp.norm2(A @ x - b) + 2 * cp.norm1(x)))


def total_variation(rng, side=12):
    image = np.kron(np.eye(2), np.ones((side // 2,) * 2)) + 0.2 * rng.standard_normal((side, side))
    X = cp.Variable((side, side), bounds=[0, 1])
    return cp.Problem(cp.Minimize(cp.sum_squares(X - image) + 0.3 * cp.tv(X)))


def sparse_huber(rng, m=200, n=50):
    A = sp.csc_array(rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.1))
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - rng.standard_t(2, m)))))


def geometric_mean(rng, m=10, n=6):
    x = cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.geo_mean(x)), [rng.random((m, n)) @ x <= 1])


MODELS = [
    portfolio,
    portfolio_with_a_risk_limit,
    linear_program,
    quadratic_program,
    many_cones,
    square_root_lasso,
    total_variation,
    sparse_huber,
    geometric_mean,
]


@pytest.mark.filterwarnings("ignore:.*geo_mean.*approximated")
@pytest.mark.parametrize("model", MODELS)
def test_agrees_with_clarabel(model):
    problem = model(np.random.default_rng(0))
    value = problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    expected = [v.value for v in problem.variables()] + duals(problem)

    assert solve(problem, tol=1e-8) == pytest.approx(value, rel=1e-6)
    assert problem.status == "optimal"
    assert problem.solution.opt_val == pytest.approx(value, rel=1e-6)
    found = [v.value for v in problem.variables()] + duals(problem)
    for mine, theirs in zip(found, expected, strict=True):
        assert_allclose(mine, theirs, atol=2e-4 * max(1, np.abs(theirs).max()))


def test_quadratic_objective_and_bounds_need_no_h(posed):
    x = cp.Variable(3, bounds=[0, np.array([1, 1, np.inf])])
    solve(cp.Problem(cp.Minimize(cp.sum_squares(x) - [4, -4, 4] @ x), [x[2] <= 1.5]))
    assert posed[0].h is None and posed[0].N == 3
    assert x.value.tolist() == [1, 0, 1.5]


def test_duals_of_rows_on_one_variable(posed):
    x = cp.Variable(5, bounds=[-5, 5])
    limits = [
        2 * x[0] <= 2,
        x[0] <= 3,  # looser than another row
        x[1] >= -7,  # looser than the variable's own bound
        -4 * x[2] == 8,
        3 * x[3] == 3,
        x[4] >= 1,
        x[4] >= 1,
    ]
    target = np.array([4, -9, 1, -1, 0])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - target @ x), limits)
    solve(problem)
    assert posed[0].h is None
    assert_allclose(x.value, [1, -5, -2, 1, 1])
    assert_allclose(duals(problem), [1.5, 0, 0, -0.75, -2 / 3, 1, 0], atol=1e-12)


def test_limits_that_cross_by_rounding_are_feasible():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 0.1 + 0.2, x <= 0.3])
    assert solve(problem) == pytest.approx(0.3, rel=1e-5)


def test_no_constraints():
    x = cp.Variable(2)
    assert solve(cp.Problem(cp.Minimize(cp.sum_squares(x) - 2 * x[0] + 5))) == pytest.approx(4)
    assert solve(cp.Problem(cp.Minimize(0 * cp.sum(x) + 1))) == 1
    assert solve(cp.Problem(cp.Minimize(cp.sum(x)))) == -np.inf
    assert solve(cp.Problem(cp.Maximize(cp.sum(x)))) == np.inf


def test_no_objective():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(0), [cp.sum(x) == 3, cp.norm2(x) <= 2, 0 * x[0] <= 1])
    assert solve(problem) == 0
    assert all(np.max(c.violation()) < 1e-5 for c in problem.constraints)


def test_infinite_constants_that_bind_nothing():
    x = cp.Variable(2)
    limits = [
        np.array([[1, 1], [1, -1]]) @ x <= [1, np.inf],
        x >= -np.inf,
        cp.SOC(cp.Constant(np.inf), x),
        cp.norm2(x) <= 10,
    ]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), limits)
    assert solve(problem) == pytest.approx(0.5, rel=1e-5)
    assert_allclose(np.hstack([v.ravel() for v in duals(problem)]), [1] + [0] * 7, atol=1e-4)


@pytest.mark.parametrize(
    "limits",
    [
        lambda x: [x >= 1, x <= 0],
        lambda x: [x >= 0, cp.sum(x) == -1],
        lambda x: [cp.norm2(x) <= 1, cp.sum(x) >= 2],
        lambda x: [cp.SOC(cp.Constant(-1), x)],
        lambda x: [0 * x[0] >= 1],
        lambda x: [x <= -np.inf],
        lambda x: [cp.sum(x) == np.inf],
        lambda x: [cp.SOC(cp.Constant(1), x + np.array([0, np.inf]))],
    ],
)
def test_infeasible(limits):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), limits(x))
    assert solve(problem) == np.inf
    assert problem.status == "infeasible" and x.value is None


@pytest.mark.parametrize(
    "limits",
    [lambda x: [x <= 1], lambda x: [x[0] == 2 * x[1]], lambda x: [cp.norm2(x[1:]) <= -x[0]]],
)
def test_unbounded(limits):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(x[0]), limits(x))
    assert solve(problem) == -np.inf
    assert problem.status == "unbounded"


@pytest.mark.parametrize("limit", [{"max_epochs": 1}, {"max_time": 0}])
def test_a_limit_keeps_the_best_point(limit):
    problem = linear_program(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="inaccurate"), pytest.warns(cd.ConvergenceWarning):
        solve(problem, **limit)
    assert problem.status == "user_limit"
    assert problem.solver_stats.extra_stats.status in limit
    assert problem.variables()[0].value.min() >= 0


def test_a_callback_stops_the_solve():
    problem = linear_program(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="inaccurate"):
        solve(problem, callback=lambda record: True)
    assert problem.status == "user_limit"


def test_a_numerical_error_is_fatal_unless_the_point_is_near(monkeypatch):
    def failing(problem, **options):
        result = cd.solve(problem, **options)
        vars(result)["status"] = cd.Status.NUMERICAL_ERROR
        return result

    monkeypatch.setattr(_solver, "solve", failing)
    problem = standard.lp_1().prob
    with pytest.raises(cp.SolverError, match="CDFRAME"):
        solve(problem, callback=lambda record: True)
    with pytest.warns(UserWarning, match="inaccurate"):
        assert solve(problem) == pytest.approx(-9, rel=1e-5)
    assert problem.status == "optimal_inaccurate"


def test_options_and_statistics():
    problem = standard.lp_1().prob
    problem.solve(solver=CDFrameSolver(method="pdcd", max_epochs=0), max_epochs=10**5)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.extra_stats.method) == ("CDFRAME", "pdcd")
    assert stats.num_iters == stats.extra_stats.epochs > 0
    assert stats.solve_time == stats.extra_stats.time and isinstance(stats.setup_time, float)
    solve(problem)
    assert problem.solver_stats.extra_stats.method != "pdcd"


def test_quadratic_objective_as_a_cone(posed):
    case = standard.qp_0()
    case.solve(CDFrameSolver(), use_quad_obj=False)
    case.verify_objective(4)
    assert posed[0].Q is None


def test_bad_options_and_problems_are_refused():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1])
    with pytest.raises(TypeError, match="did you mean 'max_epochs'"):
        solve(problem, max_epoch=5)
    with pytest.raises(TypeError, match="warm_start"):
        solve(problem, x0=[1])
    for objective, cause in [
        (cp.lambda_max(cp.Variable((2, 2))), "semidefinite"),
        (cp.abs(cp.Variable(integer=True)), "integer"),
        (cp.quad_form(cp.Variable(2), cp.psd_wrap(-np.eye(2))), "indefinite"),
    ]:
        with pytest.raises(cp.SolverError, match=cause):
            solve(cp.Problem(cp.Minimize(objective)))


def test_verbose_is_passed_on(monkeypatch):
    seen = []

    def spy(problem, verbose):
        seen.append(verbose)
        return cd.solve(problem)

    monkeypatch.setattr(_solver, "solve", spy)
    for verbose in (False, True):
        solve(standard.lp_1().prob, verbose=verbose)
    assert seen == [False, True]


def test_warm_start_survives_a_new_solver_object():
    problem, epochs = portfolio(np.random.default_rng(0), n=50), []
    for warm_start in (True, True, False):
        solve(problem, warm_start=warm_start)
        epochs.append(problem.solver_stats.num_iters)
        problem.variables()[0].value[:] = np.nan
    assert epochs[1] < epochs[0] / 10 and epochs[2] == epochs[0]


def test_solvers_are_equal_when_their_options_are():
    assert len({CDFrameSolver(), CDFrameSolver(), CDFrameSolver(tol=0.1)}) == 2
    assert CDFrameSolver(parts=np.arange(3)) == CDFrameSolver(parts=np.arange(3))
    assert CDFrameSolver(tol=0.1) != CDFrameSolver(tol=0.2)
    assert CDFrameSolver() != "CDFRAME"
    assert repr(CDFrameSolver(method="smart")) == "CDFrameSolver(method='smart')"


@pytest.mark.parametrize("kind", [cp.Constant, cp.Parameter])
@pytest.mark.parametrize("nonneg", [False, True])
def test_a_deep_copy_of_a_solved_problem_is_refused_with_advice_that_works(kind, nonneg):
    x, total = cp.Variable(2, nonneg=nonneg), kind(value=2.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == total])
    early = copy.deepcopy(problem)
    # What the default backend of CVXPY 1.10 compiles without parameters cannot be copied at all.
    solve(problem, canon_backend="SCIPY")
    with pytest.raises(cp.SolverError, match=r"deepcopy .* before its first solve, or by pickle"):
        solve(copy.deepcopy(problem), canon_backend="SCIPY")
    pickled = pickle.dumps(problem)
    solve(cp.Problem(problem.objective, problem.constraints))
    rebuilt = pickle.dumps(cp.Problem(problem.objective, problem.constraints))
    for twin in (early, pickle.loads(pickled), pickle.loads(rebuilt)):
        twin.solve(solver=copy.deepcopy(CDFrameSolver()), tol=1e-9)
        assert_allclose(twin.variables()[0].value, 1, rtol=1e-6)
        assert_allclose(twin.constraints[0].dual_value, -2, rtol=1e-6)


def test_parameters_may_move_a_row_between_g_and_h():
    x, a, b = cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - 4 * cp.sum(x)), [a @ x <= b])
    for a.value, b.value, point, dual in [
        ([1, 1], 2, [1, 1], 2),
        ([2, 0], 1, [0.5, 2], 1.5),
        ([0, 0], -1, None, None),
        ([0, 0], 1, [2, 2], 0),
        ([1, 1], 0, [0, 0], 4),
    ]:
        solve(problem, enforce_dpp=True, tol=1e-8)
        if point is None:
            assert problem.status == "infeasible"
        else:
            assert_allclose([*x.value, *duals(problem)], [*point, dual], atol=1e-4)


def test_parameters_as_bounds_and_infinite_limits():
    lower, total = cp.Parameter(), cp.Parameter()
    x = cp.Variable(2, bounds=[lower, 3])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(x) >= total])
    for lower.value, total.value, value in [(1, 3, 3), (2, -np.inf, 4), (4, 0, np.inf), (0, 1, 1)]:
        assert solve(problem) == pytest.approx(value, rel=1e-5)


def test_bounds_of_a_matrix_variable():
    X = cp.Variable((2, 3), bounds=[np.arange(6).reshape(2, 3), 9])
    Y = cp.Variable(2, nonpos=True)
    assert solve(cp.Problem(cp.Minimize(cp.sum(X) - cp.sum(Y)))) == 15
    assert X.value.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_complex_variables():
    z = cp.Variable(2, complex=True)
    solve(cp.Problem(cp.Minimize(cp.norm2(z)), [cp.sum(z) == 2 + 4j]), tol=1e-9)
    assert_allclose(z.value, 1 + 2j, atol=1e-4)


def test_a_missing_cvxpy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "cdframe.cvxpy")
    with pytest.raises(ImportError, match=r"cdframe\[cvxpy\]"):
        importlib.import_module("cdframe.cvxpy")


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("loss", [cp.pos, cp.abs, cp.norm_inf])
def test_a_scaled_product_gives_no_false_bounds(loss, store):
    X = np.random.default_rng(0).standard_normal((20, 3))
    w, b, y = cp.Variable(3), cp.Variable(), np.sign(X[:, 0])
    cost = cp.sum(loss(1 - cp.multiply(y, store(X) @ w + b))) + 0.1 * cp.norm1(w)
    problem = cp.Problem(cp.Minimize(cost))
    assert solve(problem) == pytest.approx(problem.solve("CLARABEL"), rel=1e-5)


def test_the_duals_of_an_infeasible_problem_are_a_farkas_certificate():
    A, x = np.array([[1.0, 2, 0], [0, 1, 3]]), cp.Variable(3)
    limits = [A @ x <= [1, 2], cp.sum(x) == 9, x >= 0.1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + x[0]), limits)
    problem.solve(solver=CDFrameSolver())
    u, v, w = (limit.dual_value for limit in limits)
    assert problem.status == "infeasible" and min(*u, *w) >= 0
    np.testing.assert_allclose(u @ A + v - w, 0, atol=1e-8)
    assert u @ [1, 2] + 9 * v - 0.1 * w.sum() < 0
