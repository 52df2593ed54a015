"""Problems with h: awkward ones, those with no solution, warm starts and random ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from paper_problems import ARGUMENTS, WITH_H, answer, paper_problem
from reference import cvxpy_solution, random_problem

import cdframe as cd

every_method = pytest.mark.parametrize("method", ["auto", "pdcd", "smart"])
box, INF = cd.atoms.box, np.inf


def solve(problem, method="auto", **options):
    problem = cd.Problem(**problem) if isinstance(problem, dict) else problem
    return cd.solve(problem, method, **options)


AWKWARD = {
    "median": ({"h": "abs", "Ah": np.ones((5, 1)), "bh": [1, 2, 3, 4, 100]}, [3]),
    "tiny row": ({"f": "square", "h": "ineq_const", "Ah": [[1e-6]], "bh": 1e-6}, [1]),
    "one feasible point": (
        {"q": [1, 2], "g": "ineq_const", "h": "eq_const", "Ah": [[1, 1], [1, -1]], "bh": 1},
        [1, 0],
    ),
    "idle rows": (
        {"f": "square", "bf": 1, "h": box(lower=-INF, upper=[1e8, INF]), "Ah": [[1], [1]]},
        [1],
    ),
    "empty row and column": (
        {"g": "square", "bg": [0, 2], "h": "eq_const", "Ah": [[1, 0], [0, 0]], "bh": [1, 0]},
        [1, 2],
    ),
    "empty Ah": ({"f": "square", "bf": [1, 2], "h": "abs", "Ah": sp.csr_array((3, 2))}, [1, 2]),
    "repeated row": ({"g": "square", "h": "eq_const", "Ah": np.ones((3, 2)), "bh": 2}, [1, 1]),
    "weight zero": ({"f": "square", "bf": [-1, 2], "h": "nonneg_abs", "ch": 0}, [0, 2]),
    "no objective": ({"h": "eq_const", "Ah": [[1, 1], [1, -1]], "bh": [3, 1]}, [2, 1]),
    "entropy from outside": ({"h": "entropy", "bh": [1, 2]}, np.add([1, 2], 1 / np.e)),
    "neg_log from outside": ({"h": "neg_log", "bh": [1, 2], "q": 1}, [2, 3]),
}


@pytest.mark.filterwarnings("error")
@every_method
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_but_valid(case, method):
    arguments, x = AWKWARD[case]
    result = solve(arguments, method)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, x, atol=3e-3)


CONE = {"h": "second_order_cone", "blocks_h": [0, 3]}
INFEASIBLE = {
    "narrowly": {"h": box(lower=[-INF, 1e-4], upper=[0, INF]), "Ah": [[1], [1]]},
    "equations": {"g": "square", "h": "eq_const", "Ah": [[1, 1], [2, 2]], "bh": [1, 3]},
    "against g": {"q": [1, 2], "g": "box_zero_one", "h": "eq_const", "Ah": [1, 1], "bh": 3},
    "empty row": {"g": "square", "h": "eq_const", "Ah": [[1, 1], [0, 0]], "bh": 1},
    "weight zero": {"g": "ineq_const", "h": "nonneg_abs", "ch": 0, "Ah": [-1, -1], "bh": 1},
    "cone and box": CONE | {"g": box(lower=[-1, 2, -1], upper=[1, 3, 1])},
    "two cones": CONE | {"g": "second_order_cone", "blocks": [0, 3], "Dg": -1, "bg": [1, 0, 0]},
    "two balls": {"g": "l2_ball", "blocks": [0, 2], "h": "l2_ball", "blocks_h": [0, 2], "bh": 2},
    "simplex": {"g": "simplex", "blocks": [0, 3], "h": "ineq_const", "Ah": [1, 2, 3], "bh": 4},
    "with a ray": {"q": [-1, 0], "h": "ineq_const", "Ah": [[0, 1], [0, -1]], "bh": 1},
    "with its dual": {"q": -1, "g": "ineq_const", "h": "ineq_const"}
    | {"Ah": [[1, -1], [-1, 1]], "bh": 1},
    "svm": ARGUMENTS["svm_intercept"] | {"bh": 31},
}
UNBOUNDED = {
    "half-line": {"q": [-1], "h": "ineq_const"},
    "line": {"q": [-1, 0], "h": "eq_const", "Ah": [1, -2], "bh": 1},
    "wedge": {"q": -1, "g": "ineq_const", "h": "ineq_const", "Ah": [[-1, 2], [2, -1]], "bh": 1},
    "weak penalty": {"q": [2, -2], "h": "abs", "Ah": [[1, -1], [1, 1]]},
    "null space of Q": {"Q": [[1, 1], [1, 1]], "q": [1, -1], "h": "ineq_const", "Ah": [-1, 2]},
    "untouched variable": {"q": [1, 1e-3], "h": "eq_const", "Ah": [1, 0], "bh": 1},
    "cone": CONE | {"q": [1, 2, 0]},
}


@every_method
@pytest.mark.parametrize("case", INFEASIBLE)
def test_infeasible(case, method):
    result = solve(INFEASIBLE[case], method)
    assert (result.status, result.objective) == ("infeasible", INF)
    assert result.infeasibility > 0


@every_method
@pytest.mark.parametrize("case", UNBOUNDED)
def test_unbounded(case, method):
    result = solve(UNBOUNDED[case], method)
    assert (result.status, result.objective) == ("unbounded", -INF)
    assert result.infeasibility < 1e-5


@pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
@every_method
def test_objective_that_falls_ever_more_slowly_is_not_optimal(method):
    problem = {"N": 1, "x_init": 1, "g": "neg_log", "h": "ineq_const"}
    assert solve(problem, method, max_epochs=200).status != "optimal"


NEARLY = {
    "far point": ({"q": [1], "h": "ineq_const", "Ah": [[1e-9]], "bh": 1}, 1e9),
    "far bound": ({"q": [-1], "h": "ineq_const", "Ah": [[-1e-9]], "bh": -1}, -1e9),
    "thin slab": (
        {"q": [1], "h": box(lower=[-INF, 1], upper=[1 + 1e-9, INF]), "Ah": [[1], [1]]},
        1,
    ),
    "mixed rows": (
        {"g": "square", "h": "eq_const", "Ah": [[1e8, 1e8], [1e-8, -1e-8]], "bh": [3e8, 1e-8]},
        5,
    ),
    "mixed columns": (
        {"q": [1e-6, 2e6], "g": "ineq_const", "h": "eq_const", "Ah": [1e-6, 1e6], "bh": 1},
        1,
    ),
    "nearly parallel": (
        {"q": [0, 1], "h": "ineq_const", "Ah": [[1, -1], [-1, 1 + 1e-4]], "bh": [1, 0]},
        1e4,
    ),
    "narrow wedge": (
        {"q": [0, -1], "h": "ineq_const", "Ah": [[1, -1], [-1, 1 - 1e-4]], "bh": [0, -1]},
        -1e4,
    ),
    "far cone": (CONE | {"q": [1, 0, 0], "g": box(lower=[-INF, 3e6, 4e6], upper=INF)}, 5e6),
}


@pytest.mark.parametrize("case", NEARLY)
def test_badly_scaled_is_optimal(case):
    arguments, optimum = NEARLY[case]
    result = solve(arguments)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.filterwarnings("ignore::cdframe.ConvergenceWarning")
@pytest.mark.parametrize("method", ["pdcd", "smart"])
@pytest.mark.parametrize("case", NEARLY)
def test_badly_scaled_gets_no_false_status(case, method):
    arguments, optimum = NEARLY[case]
    result = solve(arguments, method, max_epochs=50_000)
    assert result.status in ("optimal", "max_epochs")
    assert result.status != "optimal" or result.objective == pytest.approx(optimum, rel=1e-5)


@every_method
@pytest.mark.parametrize("name", WITH_H)
def test_warm_start_at_the_solution_needs_no_work(name, method):
    first = solve(paper_problem(name), tol=1e-10)
    x0, y0 = first.x.copy(), first.y.copy()
    for result in (
        solve(paper_problem(name), method, x0=x0, y0=y0),
        solve(ARGUMENTS[name] | {"x_init": x0, "y_init": y0}, method),
    ):
        assert (result.status, result.epochs) == ("optimal", 0)
        assert not np.shares_memory(result.y, y0)
    np.testing.assert_array_equal(y0, first.y)


@every_method
def test_iteration_starts_from_y0(method):
    x, y = answer("qp").x, answer("qp").y
    result = solve(paper_problem("qp"), method, x0=x, y0=y, tol=0, max_epochs=5, check_every=1)
    assert max(record.error for record in result.history) < 1e-6


@every_method
@pytest.mark.parametrize("name", ["lp", "tv"])
def test_y0_far_outside_its_domain(name, method):
    y0 = 1e3 * np.cos(np.arange(len(answer(name).y)))
    result = solve(paper_problem(name), method, y0=y0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(answer(name).objective, rel=1e-5)


def test_infeasibility_is_the_distance_and_stays_out_of_the_objective():
    A, b, Ah, bh = (ARGUMENTS["qp"][key] for key in ("Af", "bf", "Ah", "bh"))
    result = solve(paper_problem("qp"), tol=0, max_epochs=1)
    assert result.infeasibility == pytest.approx(np.linalg.norm(Ah @ result.x - bh))
    assert result.objective == pytest.approx(np.sum((A @ result.x - b) ** 2) / 2)


@pytest.mark.parametrize("seed", range(40))
def test_random_problem(seed):
    problem = random_problem(np.random.default_rng(seed), with_h=True)
    result, expected = solve(problem), cvxpy_solution(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("method", ["pdcd", "smart"])
@pytest.mark.parametrize("seed", range(100, 112))
def test_random_problem_by_the_papers_algorithms(seed, method):
    losses = ("square", "huber", "log1pexp", "logsumexp", "squared_hinge")
    problem = random_problem(np.random.default_rng(seed), with_h=True, f=losses)
    result, expected = solve(problem, method, tol=1e-4), cvxpy_solution(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=1e-3, abs=1e-6)


@pytest.fixture(scope="module")
def own_pinball():
    source = """
    double value(double x, const double *p) { return fmax(p[0] * x, (p[0] - 1) * x); }
    double prox(double x, double step, const double *p) {
        return x - fmin(fmax(x, step * (p[0] - 1)), step * p[0]);
    }
    """
    return cd.compile_atom("own_pinball", source, params={"tau": 0.5})


@every_method
def test_compiled_atom_as_h(own_pinball, method):
    data = {"g": "square", "Ah": ARGUMENTS["lasso"]["Af"], "bh": ARGUMENTS["lasso"]["bf"], "ch": 3}
    expected = cvxpy_solution(cd.Problem(**data, h=cd.atoms.pinball(tau=0.3)))
    result = solve(data | {"h": own_pinball(tau=0.3)}, method, tol=1e-8)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=1e-7)
    np.testing.assert_allclose(result.y, expected.y, atol=5e-3)


def test_open_domain_that_the_start_lies_outside():
    row = np.array([0.5, -1.2])
    result = solve({"g": "square", "h": "neg_log", "Ah": [row]})
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, row / np.sqrt(2 * row @ row), rtol=1e-3)


def test_a_tolerance_below_rounding_ends_by_itself():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3, 7))
    problem = cd.Problem(f="square", bf=rng.standard_normal(7), h="eq_const", Ah=A, bh=1)
    with pytest.warns(cd.ConvergenceWarning, match="rounding"):
        assert cd.solve(problem, tol=1e-30).status == "numerical_error"


def test_a_wide_block_of_nearly_equal_columns_is_solved_in_few_rounds():
    returns = np.exp(0.02 * np.random.default_rng(0).standard_normal((400, 150)))
    weights = {"g": "simplex", "blocks": [0, 150]}
    result = solve(weights | {"h": "neg_log", "Ah": returns})
    assert result.status == "optimal" and len(result.history) < 60
    # The condition of a log-optimal portfolio.
    assert (returns.T @ (1 / (returns @ result.x))).max() <= 400 * (1 + 1e-5)


@pytest.mark.parametrize("place", ["g", "h"])
def test_a_start_on_the_edge_of_a_logarithm_sets_no_scale(place):
    rng = np.random.default_rng(0)
    A = rng.random((30, 20)) * (rng.random((30, 20)) < 0.4) + 0.01
    problem = cd.Problem(q=A.sum(axis=0), g="ineq_const", h="neg_log", Ah=A, ch=1 + np.arange(30))
    if place == "g":
        problem = cd.Problem(g="neg_log", h=box(upper=100), Ah=A)
    result = solve(problem)
    assert result.status == "optimal" and len(result.history) < 80
    assert result.objective == pytest.approx(cvxpy_solution(problem).objective, rel=2e-6)


def test_a_small_residual_beside_a_large_solution_raises_the_penalty():
    """A levelling network: heights in thousands, and their differences to a millimetre."""
    rng, line = np.random.default_rng(0), sp.eye_array(10)
    steps = sp.eye_array(9, 10, k=1) - sp.eye_array(9, 10)
    A = sp.vstack([sp.kron(steps, line), sp.kron(line, steps), sp.eye_array(1, 100)])
    heights, noise = rng.normal(2400, 30, 100), rng.laplace(0, 1e-3, A.shape[0])
    result = solve({"h": "abs", "Ah": A, "bh": A @ heights + noise})
    best = cvxpy_solution(cd.Problem(h="abs", Ah=A, bh=1e3 * noise)).objective / 1e3
    assert result.status == "optimal" and len(result.history) < 70
    assert result.objective == pytest.approx(best, rel=2e-6)
