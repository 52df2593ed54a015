"""An overflow is no constraint, and the edge of a domain is one."""

import numpy as np
import pytest
from scipy.optimize import brentq

import cdframe as cd

RNG = np.random.default_rng(0)
A = np.c_[RNG.standard_normal((60, 5)), np.ones(60)]
B = A[:, :2] @ [3, -2] + 0.3 * RNG.standard_normal(60)
SQUARES = {"f": "square", "Af": A, "cf": 0.5}
SIGMOID, TAIL = "(1 / (1 + exp(-x)))", "(erfc(x / sqrt(2)) / 2)"
NAIVE = {
    "logcosh": ("log(cosh(x))", "tanh(x)"),
    "softplus": ("log(1 + exp(x))", "exp(x) / (1 + exp(x))"),
    "probit": (f"-log({TAIL})", f"exp(-x * x / 2) / sqrt(2 * M_PI) / {TAIL}"),
    "cancelling": (f"-log(1 - {SIGMOID})", SIGMOID),
}
POISSON = """
double value(double x, const double *p) { return x < 0 ? INFINITY : p[0] ? x - p[0] * log(x) : x; }
double prox(double x, double step, const double *p) {
    double d = x - step, s = sqrt(d * d + 4 * step * p[0]);
    return d > 0 ? (d + s) / 2 : s > d ? 2 * step * p[0] / (s - d) : 0;
}
"""


def atom_of(value, gradient, prox=None):
    source = f"double value(double x, const double *p) {{ return {value}; }}\n"
    source += f"double gradient(double x, const double *p) {{ return {gradient}; }}\n"
    if prox:
        source += f"double prox(double x, double t, const double *p) {{ return {prox}; }}\n"
    return cd.compile_atom("naive", source)


@pytest.mark.parametrize("role", "gh")
@pytest.mark.parametrize("name", NAIVE)
def test_an_unpenalised_intercept_passes_the_overflow(name, role):
    terms = SQUARES | {role: atom_of(*NAIVE[name]), f"c{role}": [10, 10, 10, 10, 10, 0]}
    near, far = (cd.solve(cd.Problem(**terms, bf=B + offset)) for offset in (0, 1000))
    assert far.status == "optimal" and far.objective == pytest.approx(near.objective, rel=2e-6)
    assert far.x[-1] == pytest.approx(near.x[-1] + 1000, abs=1e-2)


def test_a_formula_is_continued_only_where_it_has_become_a_line():
    logcosh, softplus, probit = (atom_of(*NAIVE[name]) for name in list(NAIVE)[:3])
    assert logcosh.value([-5000]) == pytest.approx(5000 - np.log(2), rel=1e-14)
    assert softplus.value([1e30]) == pytest.approx(1e30, rel=1e-14)
    assert softplus.gradient([800, 1e30]).tolist() == [1, 1]
    assert probit.value([100]) == cd.atoms.exp.value([1000]) == np.inf


@pytest.mark.parametrize("name", ["probit", "cancelling"])
def test_a_solution_that_the_formula_cannot_reach_is_not_claimed(name):
    problem = cd.Problem(f="square", bf=[1000], g=atom_of(*NAIVE[name]), cg=1e-3)
    with pytest.warns(cd.ConvergenceWarning):
        assert cd.solve(problem, max_epochs=200).status != "optimal"


def test_a_test_of_membership_that_overflows_still_holds():
    ball = atom_of("x * x > 4 ? INFINITY : 0", "0", "fmin(fmax(x, -2), 2)")
    assert ball.prox([1e200], 0).tolist() == [2]


@pytest.mark.parametrize("role", "fgh")
@pytest.mark.parametrize("prox", [None, "fmax(x - t, 0)"])
def test_a_gradient_says_nothing_beyond_the_edge_of_the_domain(prox, role):
    terms = {"Q": A.T @ A, "q": -A.T @ B}
    best = cd.solve(cd.Problem(**terms, g="nonneg_abs", cg=20)).objective
    ramp = {role: atom_of("x < 0 ? INFINITY : x", "1", prox), f"c{role}": 20}
    result = cd.solve(cd.Problem(**terms, **ramp))
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("method", ["auto", "pdcd", "smart"])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_a_barrier_with_only_a_prox_starts_from_its_edge(scale, method):
    counts, offsets = scale * np.array([1, 0, 2, 7]), scale * np.array([0, 0, 1, 2])
    poisson = cd.compile_atom("poisson", POISSON, params={"y": None})(y=counts)
    problem = cd.Problem(h=poisson, Ah=np.ones((4, 1)), bh=-offsets)
    rate = brentq(lambda x: (1 - counts / (x + offsets)).sum(), 1e-9, 1e9)
    result = cd.solve(problem, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(problem.objective(rate), rel=1e-6)


def one_liner(name, formula, parameters=""):
    return cd.compile_atom(name, f"double value(double z{parameters}) {{ return {formula}; }}")


def test_a_probability_that_rounds_to_one_is_no_constraint():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 2))
    y = 1.0 * (X @ [6, -4] + rng.logistic(size=3000) > 0)
    X[0], y[0] = [8, -8], 0  # its score at the optimum is far beyond 37
    q = "(1 / (1 + exp(-z)))"
    loss = one_liner("cross_entropy", f"-y * log({q}) - (1 - y) * log(1 - {q})", ", double y")
    with pytest.warns(cd.ConvergenceWarning):
        assert cd.solve(cd.Problem(f=loss(y=y), Af=X)).status == "numerical_error"


def test_a_pole_that_comes_of_dividing_by_zero_is_an_edge():
    barrier = one_liner("shifted_barrier", "-log(fmax(z - 1, 0))")
    result = cd.solve(cd.Problem(N=1, g=barrier, q=2), tol=1e-10)
    assert result.status == "optimal" and result.x == pytest.approx([1.5], rel=1e-4)


def test_a_formula_that_cancels_far_out_gives_no_ray():
    huber = one_liner("cancelling_huber", "z * z / 2 - pow(fmax(fabs(z) - 0.001, 0), 2) / 2")
    for q in (0, 0.005):
        own, built_in = (
            cd.solve(cd.Problem(f=f, Af=A, bf=B, q=q)) for f in (huber, cd.atoms.huber(delta=0.001))
        )
        assert own.status == "optimal"
        assert own.objective == pytest.approx(built_in.objective, rel=1e-5)


def test_the_value_at_the_edge_of_a_barrier_sets_no_scale():
    inverse = one_liner("scaled_inverse", "z > 0 ? s * s * s / z : INFINITY", ", double s")
    unit, small = (
        cd.solve(cd.Problem(**SQUARES, bf=s * B, h=inverse(s=s), Ah=np.eye(6))) for s in (1, 1e-8)
    )
    assert small.status == "optimal"
    assert small.objective / 1e-16 == pytest.approx(unit.objective, rel=1e-5)
