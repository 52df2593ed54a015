"""Hints describe users' atoms exactly where they can, and a wrong one never reaches a status."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import softmax

import cdframe as cd
from cdframe.hints import _surrogate
from cdframe.hints._graph import Graph

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((60, 12)), RNG.standard_normal(60)
PIECEWISE = {
    "x * x": {"finite", "quadratic"},
    "fabs(x)": {"finite", "homogeneous"},
    "fmax(1 - x, 0)": {"finite", "homogeneous"},
    "fabs(x - 1e3)": {"finite", "homogeneous"},
    "x < 0 ? INFINITY : 0.7 * x": {"homogeneous"},
    "fabs(x) > 3 ? INFINITY : 0": {"indicator"},
    "fmax(fabs(x) - 1e-5, 0)": {"finite"},
    "fabs(x) < 1.345 ? x * x / 2 : 1.345 * (fabs(x) - 1.345 / 2)": {"finite"},
    "fabs(x) < 0.37 ? fabs(x) : (x * x + 0.37 * 0.37) / 0.74": {"finite"},
    "0.3 * fabs(x) + 0.35 * x * x": {"finite"},
    "fmax(fmax(x, 2 * x - 1), fmax(-x / 3, 5 * x - 7.7))": {"finite"},
}


def line(formula, parameters=""):
    return cd.compile_atom("line", f"double value(double x{parameters}) {{ return {formula}; }}")


def hinted(atom, size=50):
    parts = cd.Problem(N=size, g=atom, cg=0.7, Dg=-2, bg=0.1)._parts
    return parts.g, _surrogate.surrogate(parts)[0].g


def assert_same_function(own, twin):
    v, steps = 3 * RNG.standard_normal(own.size), RNG.random(own.size)
    p = own.prox(v, steps)
    assert twin is not own
    assert_allclose(twin.prox(v, steps), p, rtol=1e-12, atol=1e-12)
    assert_allclose(twin.values(twin.project(p)), own.values(p), rtol=1e-12, atol=1e-12)
    u = (v - p) / steps
    assert_allclose(twin.prox(u + p, np.ones(own.size), conjugate=True), u, atol=1e-7)
    assert_allclose(twin.fenchel_young(twin.project(p), u)[1], 0, atol=1e-7)


@pytest.mark.parametrize("formula", PIECEWISE)
def test_lines_and_parabolas_are_traced(formula):
    own, twin = hinted(line(formula))
    assert_same_function(own, twin)
    assert twin.atoms.traits == PIECEWISE[formula]


@pytest.mark.parametrize(
    ("formula", "y"),
    [
        ("fabs(x - y)", RNG.standard_normal(50)),
        ("(x - y) * (x - y)", RNG.standard_normal(50)),
        ("fmax(1 - y * x, 0)", RNG.choice([-1.0, 1.0], 50)),
        ("fmax(y * x, (y - 1) * x)", RNG.random(50)),
    ],
)
def test_parameters_of_each_row_are_followed(formula, y):
    assert_same_function(*hinted(line(formula, ", double y")(y=y)))


@pytest.mark.parametrize("formula", ["log(1 + exp(x))", "sqrt(1 + x * x)", "fabs(x) + exp(x)"])
def test_other_atoms_get_no_hint(formula):
    own, twin = hinted(line(formula))
    assert twin is own


def test_a_blocks_traits_are_found():
    source = """
    double value(const double *x, int64_t n) { return 3 * hypot(x[0], x[1]); }
    void prox(const double *x, int64_t n, double step, double *out) {
        double size = hypot(x[0], x[1]), share = size > 3 * step ? 1 - 3 * step / size : 0;
        out[0] = share * x[0], out[1] = share * x[1];
    }"""
    length = cd.compile_atom("thrice", source, separable=False)
    given = {"f": "square", "Af": A, "bf": B, "blocks": range(0, 13, 2)}
    solver = cd.Solver(cd.Problem(g=length, **given), tol=1e-12)
    assert "homogeneous and radial" in str(solver.plan)
    assert_allclose(
        solver.solve().x, cd.solve(cd.Problem(g="norm2", cg=3, **given), tol=1e-12).x, atol=1e-5
    )


def test_a_kink_that_the_probes_miss_is_kept():
    """The few rows that are traced all have their kink at y."""
    y = np.arange(200.0)
    atom = line("fabs(x - (y > 100.5 && y < 105.5 ? 0 : y))", ", double y")(y=y)
    solver = cd.Solver(cd.Problem(g="square", cg=1e-4, h=atom, Ah=np.ones((200, 1))))
    places = np.where((y > 100.5) & (y < 105.5), 0, y)
    best = minimize_scalar(lambda x: np.abs(x - places).sum() + 1e-4 * x * x, tol=1e-12).fun
    result = solver.solve()
    assert "hint" in str(solver.plan) and result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("force", [None, "interior-point", "alm", "dual"])
@pytest.mark.parametrize("role", ["f", "g", "h"])
def test_a_wrong_hint_costs_only_time(role, force, monkeypatch):
    def mistaken(table, params):
        graph = traced(table, params)
        return graph and Graph(graph.place + 0.3, 2 * graph.slope, graph.value - 1, graph.ends)

    huber, size = line("fabs(x) < 1 ? x * x / 2 : fabs(x) - 0.5"), line("fabs(x)")
    terms = {
        "f": {"f": huber, "Af": A, "bf": B, "g": "abs"},
        "g": {"f": "square", "Af": A, "bf": B, "g": size, "cg": 5},
        "h": {"h": size, "Ah": A, "bh": B, "g": "square"},
    }
    problem, traced = cd.Problem(**terms[role]), _surrogate.traced
    best = cd.solve(problem, _without=["hints"]).objective
    monkeypatch.setattr(_surrogate, "traced", mistaken)
    result = cd.solve(problem, _force=force)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-6)
    assert result.objective == pytest.approx(problem.objective(result.x))


def test_a_barrier_that_falls_for_ever_is_not_optimal():
    source = """double value(double x) { return x > 0 ? -log(x) : INFINITY; }
    double prox(double x, double step) { return (x + sqrt(x * x + 4 * step)) / 2; }"""
    problem = cd.Problem(N=1, x_init=1, g=cd.compile_atom("falling", source))
    with pytest.warns(cd.ConvergenceWarning):
        assert cd.solve(problem, max_epochs=200).status != "optimal"


@pytest.mark.parametrize("sharpness", [1.0, 3.0])
def test_the_curvature_of_a_block_loss_with_only_a_gradient(sharpness):
    source = f"""
    double value(const double *x, int64_t n) {{
        double sum = 0;
        for (int64_t i = 0; i < n; i++) sum += exp({sharpness} * x[i]);
        return log(sum) / {sharpness};
    }}
    void gradient(const double *x, int64_t n, double *out) {{
        for (int64_t i = 0; i < n; i++) out[i] = exp({sharpness} * (x[i] - value(x, n)));
    }}"""
    atom = cd.compile_atom("soft_maximum", source, separable=False)
    terms = cd.Problem(f=atom, blocks_f=range(0, 61, 5))._parts.f.terms
    p = softmax(sharpness * B.reshape(-1, 5), axis=1).ravel()
    assert_allclose(terms.curvature(B, terms.gradient(B)), sharpness * p * (1 - p), atol=1e-5)
