"""`problem.solve(method="cdframe")`, against Clarabel and closed forms."""

import copy
import gc
import pickle
import subprocess
import sys
import tracemalloc
import weakref

import cvxpy as cp
import differential_trees
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.tests import solver_test_helpers as standard
from numpy.testing import assert_allclose

import cdframe as cd
from cdframe.cvxpy import CDFrameSolver, _method
from cdframe.cvxpy._model import Model

RNG = np.random.default_rng(0)
A, B, C = RNG.standard_normal((8, 6)), RNG.standard_normal(8), RNG.standard_normal((3, 4))
pytestmark = pytest.mark.filterwarnings("ignore:.*(backend|order|sparse CVXPY|NumPy)")


def solve(problem, **options):
    return problem.solve(method="cdframe", **options)


def posed(problem):
    return Model(problem).problem(problem)


def assert_as_clarabel(problem):
    status, value, x, duals = differential_trees.answer(problem, method="cdframe")
    theirs, best, point, multipliers = differential_trees.clarabel(problem)
    assert status == theirs == "optimal" and value == pytest.approx(best, rel=1e-6, abs=1e-7)
    assert_allclose(x, point, atol=1e-3)
    for ours, other in zip(duals, multipliers, strict=True):
        for part, its in (
            zip(ours, other, strict=True) if isinstance(ours, list) else [(ours, other)]
        ):
            assert_allclose(np.ravel(part), np.ravel(its), atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("seed", [*range(30), 101, 127, 142, 302])
def test_a_random_tree_agrees_with_clarabel(seed):
    status, fault = differential_trees.judge(seed)
    assert status.startswith("optimal") and fault is None


AFFINE = [
    "W.T", "W[1:, ::-2]", "W[[2, 0], [1, 1]]", "W[C > 0]", "cp.reshape(W, (2, 6), order='F')",
    "cp.reshape(W, (6, 2), order='C')", "cp.bmat([[W, W[:, :1]], [x[None, :4], c[None, None]]])",
    "cp.vstack([x, np.ones(6)])", "cp.concatenate([W, C], axis=1)", "cp.diag(x, 1)",
    "cp.diag(W[:, :3])", "cp.trace(W[:, 1:])", "cp.upper_tri(W[:, :3])", "cp.sum(W, 0, True)",
    "cp.mean(W, axis=1)", "cp.cumsum(W, axis=1)", "cp.cumsum(cp.hstack([x] * 7))",
    "cp.diff(W, 2, 1)",
    "cp.cumsum(cp.vstack([W] * 12))", "cp.kron(C, W)", "cp.kron(W, C)", "cp.convolve(B, x)",
    "cp.outer(B, x)", "W + x[:4] - c", "W / C", "cp.multiply(sp.csr_array(C), W)", "x @ A.T",
    "C.T @ W @ sp.coo_array(C.T)", "B[:3] @ W", "W @ B[:4]", "cp.broadcast_to(x, (2, 6))",
    "cp.sum(cp.reshape(W, (2, 3, 2), order='C'), axis=(0, 2))", "cp.real(W) + cp.imag(W)",
    "cp.transpose(cp.reshape(W, (2, 3, 2), order='F'), (1, 2, 0))", "cp.sum(x[:0]) + c",
    "np.ones((2, 2, 3)) @ W", "cp.scalar_product(C, W)", "cp.hstack([x[:0], x, 2])",
]  # fmt: skip


@pytest.mark.parametrize("formula", AFFINE)
def test_affine_atoms(formula):
    x, W, c = cp.Variable(6), cp.Variable((3, 4)), cp.Variable()
    e = eval(formula, globals() | {"x": x, "W": W, "c": c})
    fixed, copy = [x == A[0], W == C, c == 2], cp.Variable(e.shape)
    solve(cp.Problem(cp.Minimize(0), [*fixed, copy == e]))
    expected = e.value.toarray() if sp.issparse(e.value) else e.value
    assert_allclose(copy.value, np.reshape(expected, e.shape), atol=1e-6)


TERMS = [
    "cp.sum_squares(W, axis=0) @ np.arange(4)", "cp.quad_over_lin(x, 3)", "cp.norm(A @ x) ** 2",
    "cp.sum(cp.norm(W, 2, axis=1) ** 2)", "cp.sum(cp.square(cp.pos(1 - A @ x)))",
    "cp.sum_squares(cp.neg(x))", "cp.max(cp.abs(A @ x))", "-cp.min(x)", "cp.mixed_norm(W, 2, 1)",
    "-cp.quad_form(x, -A.T @ A)", "x @ (A.T @ A) @ x", "cp.norm(W, 1)",
    "cp.sum(cp.scalene(x, 1, 2))",
    "cp.sum(cp.rel_entr(x, np.arange(1, 7)))", "cp.sum(cp.kl_div(np.arange(6), x))",
    "cp.sum(cp.huber(cp.norm(W, 2, axis=0), 0.5))", "-cp.geo_mean(x)", "-cp.harmonic_mean(x)",
    "cp.quad_over_lin(x[1:], x[0]) + cp.sum(cp.logistic(x))", "cp.sum(cp.power(x, -2))",
    "cp.sum(x**3)", "cp.sum(x**4)", "cp.std(x)", "cp.sum(cp.cummax(x))", "cp.dotsort(x, B[:6])",
    "cp.transforms.indicator([cp.sum(x) <= -1])", "cp.sum(cp.huber(x, 0))", "cp.sum(x**1 + x**0)",
    "cp.sum(cp.log_sum_exp(W, axis=0, keepdims=True))", "cp.tv(W, W[::-1] - C)",
]  # fmt: skip


@pytest.mark.parametrize("formula", TERMS)
def test_spellings_and_atoms_that_go_through_cones(formula):
    x, W = cp.Variable(6), cp.Variable((3, 4))
    term = eval(formula, globals() | {"x": x, "W": W})
    assert_as_clarabel(
        cp.Problem(cp.Minimize(term + cp.sum_squares(x - B[:6]) + cp.sum_squares(W - C)))
    )


@pytest.mark.parametrize(
    "attributes",
    [
        {"nonpos": True}, {"pos": True}, {"symmetric": True}, {"diag": True},
        {"bounds": [-np.eye(3), 0.2]}, {"bounds": [None, 0.1]}, {"sparsity": ([0, 2], [1, 1])},
        {"bounds": [cp.Parameter(value=-0.1), np.inf]},
    ],
)  # fmt: skip
def test_attributes(attributes):
    W = cp.Variable((3, 3), **attributes)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(W - C[:, :3])))
    value, ours = solve(problem), W.value
    assert value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)
    assert sp.issparse(ours) == sp.issparse(W.value)
    assert abs(sp.csr_array(ours - W.value)).max() < 1e-4


def test_constraints_of_every_class():
    x, W = cp.Variable(6), cp.Variable((3, 4))
    constraints = [
        cp.SOC(x[0] + 1, A[:2] @ x), cp.SOC(x[:4] + 1, W), cp.SOC(x[3:] + 1.5, W - 1, axis=1),
        cp.NonNeg(x[5] - 1), cp.Zero(cp.sum(x) - 1), cp.abs(W[0])[::-1] <= 0.3 + x[:4] / 9,
    ]  # fmt: skip
    distance = cp.sum_squares(x - B[:6]) + cp.sum_squares(W - C)
    assert_as_clarabel(cp.Problem(cp.Minimize(distance), constraints))


@pytest.mark.parametrize("name", ["lp_1", "lp_2", "lp_5", "qp_0", "socp_1", "socp_2", "socp_3"])
def test_cvxpys_own_cases(name):
    case = getattr(standard, name)(*[1] * (name == "socp_3"))
    solve(case.prob)
    case.verify_objective(4)
    case.check_primal_feasibility(5)
    case.check_complementarity(4)


def test_a_lasso_keeps_its_structure_and_its_matrix():
    X = np.random.default_rng(0).standard_normal((1500, 400))
    w, b, signs = cp.Variable(400), cp.Variable(), np.sign(X[:, 0])
    for loss in (
        cp.sum_squares(X[:, 0] - X @ w - b),
        cp.sum(cp.logistic(-cp.multiply(signs, X @ w + b))),
    ):
        problem = cp.Problem(cp.Minimize(loss + 50 * cp.norm1(w) + cp.sum_squares(w) + 1))
        tracemalloc.start()
        ours = posed(problem)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert ours.h is None and ours.N == 401 and peak < X.nbytes / 4
        assert solve(problem) == pytest.approx(cd.solve(ours).objective + 1, rel=1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        "cp.huber(e)", "cp.logistic(e)", "cp.exp(e)", "cp.square(e)", "cp.sum_squares(e)",
        "cp.log_sum_exp(e)", "cp.quad_form(e, np.eye(8))", "cp.abs(x)", "cp.pos(x)", "cp.norm1(x)",
        "cp.norm2(x)", "cp.norm_inf(x)", "cp.max(x)", "-cp.min(x)", "-cp.minimum(x, 0)", "x**4",
        "-cp.log(x)", "-cp.log1p(x)", "-cp.entr(x)", "cp.kl_div(x, 2)", "cp.rel_entr(x, 2)",
    ],
)  # fmt: skip
def test_an_atom_with_a_rule_gets_no_variables_from_cones(formula):
    """Rules go by the names of CVXPY's classes, so a renamed one would only make solves slower."""
    x = cp.Variable(6)
    term = eval(formula, globals() | {"x": x, "e": A @ x - B})
    assert posed(cp.Problem(cp.Minimize(cp.sum(term)))).N == 6


def test_parameters_change_and_the_next_solve_starts_warm():
    x, weight = cp.Variable(6), cp.Parameter(nonneg=True, value=1.0)
    matrix, limit, delta = cp.Parameter((8, 6)), cp.Parameter(), cp.Parameter(nonneg=True)
    objective = (
        cp.sum(cp.huber(matrix @ x - B, delta)) + weight * cp.norm1(x) - cp.geo_mean(x + limit)
    )
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(cp.exp(x)) <= 4 + limit, x <= limit])
    with pytest.raises(cp.error.ParameterError, match="has no value"):
        solve(problem)
    for k in (1, 2, 0.5):
        matrix.value, limit.value, weight.value, delta.value = A**k if k >= 1 else A, k, k, k
        assert_as_clarabel(problem)
        assert len(problem.solver_stats.extra_stats.x) == posed(problem).N  # nothing is left over


def test_solving_again_reads_only_what_has_parameters():
    x, weight = cp.Variable(6), cp.Parameter(nonneg=True, value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) + weight * cp.norm1(x)))
    model = Model(problem)
    first, weight.value = model.problem(problem), 2.0
    assert model.problem(problem).Af is first.Af and model.problem(problem).cg == 2
    solve(problem)
    cold = problem.solver_stats.num_iters
    solve(problem)
    assert problem.solver_stats.num_iters == 0 < cold
    solve(problem, warm_start=False)
    assert problem.solver_stats.num_iters == cold


def test_a_constant_that_cancels_the_objective_costs_no_accuracy():
    x, target = cp.Variable(6), A @ B[:6] + 1e-3 * B
    expanded = cp.quad_form(x, A.T @ A) - 2 * (target @ A) @ x + target @ target
    problem = cp.Problem(cp.Minimize(expanded + 1e-9 * cp.norm(x[:2] - x[2:4])))
    assert solve(problem, tol=1e-4) == pytest.approx(np.linalg.lstsq(A, target)[1][0], rel=2e-3)


def test_a_solve_that_goes_on_for_its_constant_has_the_status_that_it_ends_with():
    x, target, starts = cp.Variable(6), A @ B[:6] + 1e-3 * B, []
    expanded = cp.quad_form(x, A.T @ A) - 2 * (target @ A) @ x + target @ target
    problem = cp.Problem(cp.Minimize(expanded + 1e-3 * cp.norm(x[:2] - x[2:4])))

    def stop_the_second(record):
        starts.append(record.epochs == 0)
        return sum(starts) == 2

    with pytest.warns(UserWarning, match="inaccurate"):
        solve(problem, solver=CDFrameSolver(method="pdcd"), tol=1e-3, callback=stop_the_second)
    assert problem.status == "user_limit"


def test_a_solve_that_goes_on_for_its_constant_shares_its_limits(monkeypatch):
    x, target, limits = cp.Variable(6), A @ B[:6] + 1e-3 * B, []
    expanded = cp.quad_form(x, A.T @ A) - 2 * (target @ A) @ x + target @ target

    class Slow(cd.Solver):
        def __init__(self, problem, **options):
            limits.append((options["max_time"], options["max_epochs"]))
            super().__init__(problem, **options)

        def solve(self):
            vars(result := super().solve()).update(time=400.0, epochs=3000)
            return result

    monkeypatch.setattr(_method, "Solver", Slow)
    problem = cp.Problem(cp.Minimize(expanded + 1e-3 * cp.norm(x[:2] - x[2:4])))
    solve(problem, solver=CDFrameSolver(method="pdcd"), tol=1e-3, max_time=1000, max_epochs=10**5)
    assert limits == [(1000, 100_000), (600, 97_000)]


@pytest.mark.parametrize("sense", [1, -1])
def test_no_solution(sense):
    x = cp.Variable(2)
    objective = cp.Minimize(x[0]) if sense > 0 else cp.Maximize(-x[0])
    for limits in ([cp.sum(x) <= -1, x >= 0], [x >= np.inf], [cp.exp(x) <= 1, x[0] >= 1]):
        problem = cp.Problem(objective, limits)
        assert solve(problem) == sense * np.inf and problem.status == "infeasible"
        assert x.value is None
    problem = cp.Problem(objective, [x[1] >= 1, x <= np.inf])
    assert solve(problem) == -sense * np.inf and problem.status == "unbounded"
    assert x.value is None and problem.constraints[0].dual_value is None


def test_the_duals_of_an_infeasible_problem_are_a_farkas_certificate():
    x = cp.Variable(2)
    total, signs = cp.sum(x) <= -1, x >= 0
    solve(cp.Problem(cp.Minimize(cp.sum_squares(x - 5)), [total, signs]))
    assert total.dual_value > 0
    assert_allclose(signs.dual_value, total.dual_value)


def test_an_optimum_of_zero_without_a_constant():
    x = cp.Variable(2)
    assert solve(cp.Problem(cp.Maximize(cp.sum(x)), [x <= [1, -1]])) == 0


def test_constants_alone():
    assert solve(cp.Problem(cp.Minimize(3), [cp.Constant(1) <= 2])) == 3
    assert solve(cp.Problem(cp.Minimize(3), [cp.Constant(3) <= 2])) == np.inf


def test_keywords_statistics_and_limits():
    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - B)))
    value = solve(problem, solver=None, verbose=False, ignore_dpp=True, canon_backend="SCIPY")
    stats = problem.solver_stats
    assert stats.solver_name == "CDFRAME"
    assert stats.solve_time == stats.extra_stats.time and isinstance(stats.setup_time, float)
    assert stats.num_iters == stats.extra_stats.epochs and problem.solution.opt_val == value
    assert solve(problem, solver="ECOS") == pytest.approx(value)
    solve(problem, solver=CDFrameSolver(method="pdcd", tol=1e-3), warm_start=False)
    assert problem.solver_stats.extra_stats.method == "pdcd"
    with pytest.warns(cd.ConvergenceWarning), pytest.warns(UserWarning, match="inaccurate"):
        solve(problem, max_epochs=1, warm_start=False)
    assert problem.status == "user_limit" and x.value is not None
    for option, message in [("eps", "no option 'eps'"), ("x0", "takes no x0")]:
        with pytest.raises(TypeError, match=message):
            solve(problem, **{option: 1})


@pytest.mark.parametrize(
    ("objective", "constraint", "error", "message"),
    [
        ("cp.sqrt(x[0])", "x >= 0", cp.DCPError, "the objective"),
        ("x[0]", "cp.norm(x) >= 1", cp.DCPError, r"constraints\[0\]"),
        ("cp.Parameter(value=1) * cp.norm(x)", "x >= 0", cp.DCPError, "DCP"),
        ("cp.Variable(integer=True, name='k')", "x >= 0", cp.SolverError, "k is integer"),
        ("cp.Variable(2, boolean=[(0,)])[1]", "x >= 0", cp.SolverError, "integer"),
        ("cp.trace(cp.Variable((2, 2), PSD=True))", "x >= 0", cp.SolverError, "semidefinite"),
        ("x[0]", "W >> 0", cp.SolverError, "semidefinite"),
        ("cp.normNuc(W)", "x >= 0", cp.SolverError, "normNuc.*semidefinite"),
        ("-cp.log_det(W)", "x >= 0", cp.SolverError, "log_det"),
        ("-cp.von_neumann_entr(cp.diag(x))", "x >= 0", cp.SolverError, "semidefinite"),
        ("cp.quad_form(x, cp.psd_wrap(-np.eye(6)))", "x >= 0", cp.SolverError, "indefinite"),
        ("x[0]", "x >= np.nan", ValueError, "NaN"),
        ("cp.sum_squares(np.nan * A @ x)", "x >= 0", ValueError, "NaN"),
    ],
)
def test_refusals_name_the_cause(objective, constraint, error, message):
    names = globals() | {"x": cp.Variable(6), "W": cp.Variable((2, 2))}
    with pytest.raises(error, match=message):
        solve(cp.Problem(cp.Minimize(eval(objective, names)), [eval(constraint, names)]))


def test_complex_numbers_go_through_the_cone_program():
    z = cp.Variable(2, complex=True)
    solve(cp.Problem(cp.Minimize(cp.norm(z - np.array([1j, 2])))))
    assert_allclose(z.value, [1j, 2], atol=1e-5)


def test_a_solved_problem_can_be_copied_and_collected():
    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - B)), [cp.abs(x) <= 0.1])
    value = solve(problem)
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert solve(twin) == pytest.approx(value)
    reference = weakref.ref(problem)
    del problem
    gc.collect()
    assert reference() is None


def test_the_import_changes_nothing_of_cvxpy_but_its_methods():
    code = """if True:
        import sys, cvxpy
        def state():
            modules = [m for name, m in list(sys.modules.items()) if name.startswith("cvxpy")]
            return {(m.__name__, k): v for m in modules for k, v in vars(m).items()}
        before = state()
        import cdframe.cvxpy
        after = state()
        assert all(after[key] is value for key, value in before.items())
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_warm_start_at_its_bounds_sets_no_scale():
    rng, n = np.random.default_rng(0), 300
    w, aversion = cp.Variable(n), cp.Parameter(nonneg=True, value=5.0)
    gain = rng.random(n) @ w / 10 - aversion * cp.sum_squares(rng.standard_normal((5, n)) @ w / 20)
    limits = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, cp.norm1(w - 1 / n) <= 1, cp.abs(w) <= 0.02]
    problem = cp.Problem(cp.Maximize(gain), limits)
    for aversion.value in (5, 4.5, 4):
        solve(problem, max_epochs=200)
        assert problem.status == "optimal"


@pytest.mark.parametrize(
    ("penalty", "direct"),
    [
        ("cp.tv(x)", True), ("cp.sum(cp.abs(2 * x[:-2] - 2 * x[1:-1]))", True),
        ("cp.norm1(x[1:] + x[:-1])", False), ("cp.norm1(x[2:] - x[:-2])", False),
        ("cp.norm1(x[[1, 2, 0]] - x[:3])", False), ("cp.sum(cp.pos(cp.diff(x)))", False),
        ("np.arange(7) @ cp.abs(cp.diff(x))", False), ("cp.norm1(cp.diff(x) - 1)", False),
    ],
)  # fmt: skip
def test_denoising_by_total_variation_takes_its_prox(penalty, direct):
    x = cp.Variable(8)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - B) + eval(penalty) / 2))
    assert str(cd.Solver(posed(problem)).plan).startswith("variation") == direct
    assert_as_clarabel(problem)
