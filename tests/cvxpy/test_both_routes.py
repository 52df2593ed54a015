"""Cones and unusual nodes, by `method="cdframe"` and by `CDFrameSolver`."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cdframe.cvxpy import CDFrameSolver

RNG = np.random.default_rng(0)
C, D = RNG.standard_normal((2, 3, 2, 3))
SHARES = RNG.dirichlet([3, 3, 3], 2)
pytestmark = pytest.mark.filterwarnings("ignore:.*(backend|being approximated)")


@pytest.fixture(params=["method", "solver"])
def solve(request):
    def by_route(objective, constraints=(), **modes):
        how = {"method": "cdframe"}
        if request.param == "solver":
            how = {"solver": CDFrameSolver(tol=1e-8)}
        problem = cp.Problem(objective, list(constraints))
        problem.solve(**how, **modes)
        return problem

    return by_route


def assert_optimum(problem, value):
    assert problem.status == "optimal" and problem.value == pytest.approx(value, 1e-6, 1e-7)


def assert_as_clarabel(problem, **modes):
    leaves = problem.variables() + [y for c in problem.constraints for y in c.dual_variables]
    ours, peer = [leaf.value for leaf in leaves], cp.Problem(problem.objective, problem.constraints)
    assert_optimum(problem, peer.solve(cp.CLARABEL, **modes))
    for value, leaf in zip(ours, leaves, strict=True):
        assert_allclose(value, leaf.value, rtol=2e-3, atol=2e-3)


CONES = [
    "cp.ExpCone(X, Y, Z)", "cp.ExpCone(X[0, 0], Y[0, 0], Z[0, 0])", "cp.ExpCone(X, 2 + C[0], Z)",
    "cp.ExpCone(X - 9, abs(C[0]), Z + 3)", "cp.ExpCone(X, Y, abs(C[0]))", "cp.ExpCone(C[0], Y, Z)",
    "cp.PowCone3D(X, Y, Z, SHARES)", "cp.PowCone3D(X[0, 0], Y[0, 0], Z[0, 0] + 3, 0.3)",
    "cp.PowCone3D(X, abs(C[0]), Z, SHARES)", "cp.PowCone3D(abs(C[0]), Y, Z + X, 0.6)",
    "cp.PowConeND(X, Z[:, 0] + 2, SHARES, axis=1)", "cp.PowConeND(X.T, Z[:, 0] - 2, SHARES.T)",
    "cp.PowConeND(X[0], Z[0, 0] + 2, SHARES[0])", "cp.kl_div(X, Y) <= Z",
]  # fmt: skip


@pytest.mark.parametrize("formula", CONES)
def test_a_cone_has_clarabels_point_and_multipliers(solve, formula):
    X, Y, Z = variables = [cp.Variable((2, 3)) for _ in range(3)]
    cone = eval(formula, globals() | {"X": X, "Y": Y, "Z": Z})
    distance = sum(cp.sum_squares(v - 1 - d) for v, d in zip(variables, D, strict=True))
    assert_as_clarabel(solve(cp.Minimize(distance), [cone]))


TERMS = [
    "cp.sum(cp.kl_div(x, x[::-1] + 1))", "cp.sum(cp.rel_entr(x[:3], x[3:]))",
    "cp.sum(cp.xexp(cp.abs(x)))", "-cp.geo_mean(x, approx=False)", "cp.log_sum_exp(x)",
    "cp.pnorm(x, np.pi, approx=False)", "-cp.sum(cp.power(x, 1 / np.pi, approx=False))",
    "cp.sum(cp.power(x, -np.e, approx=False))", "-cp.sum(cp.entr(x) + cp.log(x))",
    "cp.sum(cp.logistic(x))",
]  # fmt: skip


@pytest.mark.parametrize("formula", TERMS)
def test_an_atom_that_needs_those_cones(solve, formula):
    x = cp.Variable(6)
    term = eval(formula, globals() | {"x": x})
    assert_as_clarabel(solve(cp.Minimize(term + cp.sum_squares(x - C[0].ravel()))))


def test_a_geometric_program(solve):
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    limits = [2 * h * (w + d) <= 100, w * d <= 10, h / w <= 2, d / w >= 0.5]
    assert_as_clarabel(solve(cp.Maximize(h * w * d), limits, gp=True), gp=True)
    assert_optimum(solve(cp.Minimize(h + 1 / h), gp=True), 2)


def test_an_infeasible_cone_has_a_certificate_in_its_dual_cone(solve):
    x = cp.Variable(2)
    cone = cp.ExpCone(x[0], 2, x[1])
    assert solve(cp.Minimize(x[0]), [cone, x[0] >= 2, x[1] <= 1]).status == "infeasible"
    u, v, w = cone.dual_value
    assert u < 0 and -u * np.exp(v / u - 1) <= w * (1 + 1e-6) and 2 * u + 2 * v + w < 0


def test_the_value_is_finite_at_the_edge_of_a_domain(solve):
    x, y = cp.Variable(3), cp.Variable(3)
    cost = cp.sum(cp.kl_div(x, y)) + np.array([0, 50, 50]) @ (x + y)
    assert_optimum(solve(cp.Minimize(cost + 1), [cp.sum(x) == 1]), 1)


def test_a_perspective_and_a_support_function(solve):
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    assert_optimum(solve(cp.Minimize(cp.perspective(cp.square(x), s) + s), [x >= 2]), 4)
    u, v = cp.Variable(3), cp.Variable(3)
    norm = cp.suppfunc(u, [cp.norm(u) <= 1])(v)
    assert_optimum(solve(cp.Minimize(norm), [cp.sum(v) == 3]), np.sqrt(3))


def test_variables_without_entries(solve):
    x, none = cp.Variable(2), cp.Variable(0)
    assert_optimum(solve(cp.Minimize(cp.sum_squares(x - 1) + cp.sum(none)), [x <= 0, none >= 0]), 2)
    assert none.value.shape == (0,)
    assert_optimum(solve(cp.Minimize(3), [x[0] + np.zeros(0) <= 0]), 3)


def test_a_batch_of_symmetric_matrices(solve):
    S, target = cp.Variable((2, 3, 3), symmetric=True), np.arange(18.0).reshape(2, 3, 3)
    solve(cp.Minimize(cp.sum_squares(S - target)))
    assert_allclose(S.value, (target + target.mT) / 2, atol=1e-5)


def test_infinite_constants_inside_atoms(solve):
    x, floor = cp.Variable(2), np.array([0, -np.inf])
    distance = cp.sum_squares(x + 1)
    assert_optimum(solve(cp.Minimize(cp.sum(cp.maximum(x, floor)) + distance)), -1.25)
    assert_optimum(solve(cp.Minimize(cp.log_sum_exp(x + floor) + distance)), -1.25)
    assert_optimum(solve(cp.Minimize(distance), [x - floor >= 0]), 1)


def test_rounding_in_hermitian_data_is_no_constraint(solve):
    x, row = cp.Variable(2), np.array([1 + 2e-16j, 1 - 1e-16j])
    assert_optimum(solve(cp.Minimize(cp.sum_squares(x)), [row @ x == 2]), 2)
    assert_optimum(solve(cp.Minimize(cp.sum_squares(x)), [np.array([1 + 1e-9j, 1]) @ x == 2]), 4)
    small = [cp.sum(x) == 2, 1e-16 * x[0] == 0]
    assert_optimum(solve(cp.Minimize(cp.sum_squares(x)), small), 4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_finite_set_is_refused_and_not_relaxed(solve):
    x = cp.Variable()
    with pytest.raises(cp.SolverError, match="integer"):
        solve(cp.Minimize(cp.abs(x - 1.5)), [cp.FiniteSet(x, [1, 2])])


def test_bisection_keeps_off_the_steps_of_a_ceiling(solve):
    x = cp.Variable(2)
    assert_optimum(solve(cp.Maximize(cp.min(cp.ceil(x))), [x >= 11.9, x <= 15.8], qcp=True), 16)


@pytest.mark.filterwarnings("ignore:Solver failed")
def test_bisection_takes_options_and_names_a_refusal():
    x, X = cp.Variable(), cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.ceil(x)), [x >= 2.5])
    assert problem.solve(method="cdframe", qcp=True, max_epochs=500, low=0, high=9) == 3
    with pytest.raises(cp.SolverError, match="semidefinite"):
        cp.Problem(cp.Minimize(cp.condition_number(X))).solve(method="cdframe", qcp=True)
