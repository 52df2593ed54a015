"""Derivatives from `value` alone, against closed forms and differences."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import digamma, expit, polygamma

import cdframe as cd
from cdframe.compiler._activity import _rules

X = np.array([0.11, 0.3, 0.47, 0.83])
RNG = np.random.default_rng(0)
A = RNG.standard_normal((120, 15))
B = A[:, :3] @ [3.0, -2.0, 1.0] + RNG.standard_normal(120)
SOFTPLUS = "double value(double z) { return fmax(z, 0) + log1p(exp(-fabs(z))); }"
CALLS = {name: f"{name}(u)" for name in _rules()} | {
    "acosh": "acosh(1 + u)",
    "ldexp": "ldexp(u, 3)",
    "fma": "fma(u, x, u)",
    **{name: f"{name}(u, 0.7 - x)" for name in ("fmax", "fmin", "fdim", "copysign", "hypot")},
    **{name: f"{name}(u, x + 0.01)" for name in ("pow", "atan2", "fmod")},
    "power": "pow(u, 2.5) + powf(2, u) + expl(u)",
    "gamma below zero": "lgamma(u - 2)",
}
CONSTRUCTS = {
    "loop": "double s = 0; for (int i = 1; i < 5; i++) s += pow(u, i) / i; return s;",
    "newton": "double r = 1; do r = (r + u / r) / 2; while (fabs(r * r - u) > 1e-15); return r;",
    "arrays": "double t[2][2] = {{1, u}, {x}}, *q = t[1]; q[1] = u * *q; return t[1][1] + u;",
    "sizeof": "double t[] = {u, x, 2}; return u * (sizeof t / sizeof(double));",
    "table": "return horner(TABLE, 3, u);",
    "output": "double a, b; both(u, &a, &b); return a * b;",
    "recursion": "return power(u, 4);",
    "steps": "int k = 4 * u; double v = u; v++; --v; v *= v; return k * v + floor(9 * x) * u;",
    "shadow": "double s = u; { int u = 3; s /= u; } return -s * (real)u;",
    "truth": "return !u || (x && positive(u)) ? u * u : 0;",
    "passive": "struct { double a; } s = {j0(k)}; return s.a * u + (isnan(u) ? NAN : M_PI);",
    "goto": "if (u > 0.5) goto end; u = u * u; end: return u;",
    "greek": "double α = u * u; return α * x;",
}
HELPERS = """
double exp10(double);
typedef double real;
static const double TABLE[] = {1, -2, 0.5};
static real horner(const double *c, int n, real t) {
    real s = 0;
    while (n--) s = s * t + c[n];
    return s;
}
__attribute__((noinline)) void both(double t, double *s, double *c) { *s = sin(t); *c = cos(t); }
double power(double t, size_t n) { return n ? t * power(t, n - 1) : 1; }
int positive(double t) { return t > 0; }
"""
BODIES = {name: f"return {call};" for name, call in sorted(CALLS.items())} | CONSTRUCTS


def curvature(atom, x):
    return atom._over(len(x)).curvature(x, atom.gradient(x))


@pytest.fixture(scope="module")
def catalogue():
    cases = "\n".join(f"case {k}: {{ {body} }}" for k, body in enumerate(BODIES.values()))
    # The square keeps the second derivative positive, as that of an atom is taken to be.
    source = f"""{HELPERS}
    double part(double x, double k) {{
        double u = x * x / 2 + x / 2 + 0.1;
        switch ((int)k) {{ {cases} }}
        return 0;
    }}
    double value(double x, double k) {{ return 500 * x * x + part(x, k); }}"""
    return cd.compile_atom("catalogue", source)


@pytest.mark.parametrize("name", BODIES)
def test_every_rule_and_construct(name, catalogue):
    atom, h = catalogue(k=list(BODIES).index(name)), 1e-6
    slopes = [(atom.value(x + h) - atom.value(x - h)) / (2 * h) for x in X]
    assert_allclose(atom.gradient(X), slopes, atol=1e-6, rtol=1e-7 if name != "power" else 1e-2)
    bends = (atom.gradient(X + h) - atom.gradient(X - h)) / (2 * h)
    assert_allclose(curvature(atom, X), bends, rtol=1e-7)


def test_derivatives_are_exact_and_ties_go_one_way():
    atom, z = cd.compile_atom("softplus", SOFTPLUS), np.array([0, -0.0, 1e-9, 2, -40, 40, -600])
    assert_allclose(atom.gradient(z), expit(z), rtol=1e-15)
    assert_allclose(curvature(atom, z), expit(z) * expit(-z), rtol=1e-14)
    assert atom.value(z) == pytest.approx(np.logaddexp(0, z).sum(), rel=1e-15)
    gamma, z = cd.compile_atom("gam", "double value(double z) { return lgamma(z); }"), X * 50
    assert_allclose(gamma.gradient(z), digamma(z), rtol=1e-14)
    assert_allclose(curvature(gamma, z), polygamma(1, z), rtol=1e-14)


@pytest.fixture(scope="module")
def awkward():
    source = """double value(double x, double k, double top) {
        if (k == 0) return sqrt(x * x);
        if (k == 1) return x > 1 ? INFINITY : x * x;
        if (k == 2) return x == 0 ? 1 : expm1(x) / x;
        if (k == 3) return pow(fabs(x), 1.5);
        if (k == 4) return log(1 + exp(x));
        return -log(erfc(x - top) / 2 - erfc(x + 1) / 2);
    }"""
    return cd.compile_atom("awkward", source, params={"top": np.inf})


@pytest.mark.parametrize(
    ("k", "x", "slope"),
    [(0, 0, 1), (1, 1, 2), (2, 0, 0.5), (3, 0, 0), (4, 900, 1), (5, -1, -2 / np.sqrt(np.pi))],
)
def test_points_where_the_chain_rule_fails(k, x, slope, awkward):
    assert awkward(k=k).gradient([x]) == pytest.approx(slope, abs=1e-9)
    assert np.isfinite(curvature(awkward(k=k), np.array([1.0 * x]))).all()


def test_a_loss_matches_the_built_in_one():
    signs, own = -np.sign(B)[:, None], cd.compile_atom("softplus", SOFTPLUS)
    mine, theirs = (
        cd.solve(cd.Problem(f=f, Af=signs * A, g="abs", cg=5)) for f in (own, "log1pexp")
    )
    assert mine.status == "optimal" and mine.gap_is_bound
    assert mine.objective == pytest.approx(theirs.objective, rel=1e-6)


def test_kinks_depend_on_the_parameters_and_give_exact_zeros():
    source = "double value(double x, double q, double at) { return pow(fabs(x - at), q); }"
    bridge = cd.compile_atom("bridge", source, params={"q": 1, "at": 0})
    assert [bridge(q=q).smooth for q in (1, 1.1, 1.5, 2)] == [False, True, True, True]
    with pytest.raises(ValueError, match=r"kink at 123456.*use it as h"):
        cd.Problem(f=bridge(at=123456), Af=A)
    assert bridge(at=0.3).prox([0.1, 0.9, 2]).tolist() == [0.3, 0.3, 1]
    for given in {"g": 1, "cg": 60, "f": "square", "Af": A, "bf": B}, {"h": 1, "Ah": A, "bh": B}:
        role = "g" if "g" in given else "h"
        mine, theirs = (cd.solve(cd.Problem(**given | {role: atom})) for atom in (bridge, "abs"))
        assert mine.status == "optimal"
        assert mine.objective == pytest.approx(theirs.objective, rel=2e-6)
        assert ((mine.x == 0) == (theirs.x == 0)).all()


def test_an_atom_with_a_prox_is_smooth_only_without_a_kink_or_an_edge():
    source = """
    double value(double x, double low) { return x < low ? INFINITY : x * x; }
    double prox(double x, double step, double low) { return fmax(low, x / (1 + 2 * step)); }"""
    atom = cd.compile_atom("floored", source)
    assert atom(low=-np.inf).smooth and not atom(low=0).smooth


@pytest.mark.parametrize(
    ("body", "construct"),
    [
        ("return j1(x);", "the call of j1"),
        ("union { double d; int64_t i; } u; u.d = x; return u.i;", "a struct, a union"),
        ("return *(int64_t *)&x;", "a cast of a pointer"),
        ("static double last; last = x; return last;", "memory other than local"),
        ("double (*f)(double) = exp; return f(x);", "a pointer to a function"),
    ],
)
def test_what_cannot_be_differentiated_is_named(body, construct):
    with pytest.raises(cd.CompileError, match=rf"line 2: .*{construct}.*`gradient`"):
        cd.compile_atom("opaque", f"double value(double x) {{\n{body}\n}}")


def test_a_source_with_a_prox_needs_no_gradient_until_it_serves_as_f():
    source = """double value(double x) { return j0(0 * x) * x * x; }
    double prox(double x, double step) { return x / (1 + 2 * step); }"""
    atom = cd.compile_atom("opaque", source)
    assert cd.solve(cd.Problem(g=atom, q=[-2])).x == pytest.approx(1)
    with pytest.raises(ValueError, match=r"line 1: .*j0.*`gradient`"):
        cd.Problem(N=2, f=atom)


def test_a_kink_beside_curvature_is_certified_as_h():
    own = cd.compile_atom("net", "double value(double x) { return fabs(x) / 2 + x * x / 4; }")
    rng = np.random.default_rng(0)
    A, D = rng.standard_normal((200, 20)), np.diff(np.eye(20), axis=0)
    b = A[:, :3] @ [2, -1, 0.5] + rng.standard_normal(200)
    mine, known = (
        cd.solve(cd.Problem(f="square", Af=A, bf=b, h=h, Ah=D, ch=100))
        for h in (own, cd.atoms.elastic_net(l1_ratio=0.5))
    )
    assert mine.status == "optimal"
    assert mine.objective == pytest.approx(known.objective, rel=2e-6)


def test_an_open_domain_whose_edge_holds_the_infimum():
    source = "double value(double x, double y) { return x > 0 ? x - y * log(x) : INFINITY; }"
    counts, b = np.array([0.0, 4, 0, 1]), np.array([-1.0, 0.5, 3, -2])
    h = cd.compile_atom("identity_link", source)(y=counts)
    result = cd.solve(cd.Problem(f="square", cf=0.5, bf=b, h=h, Ah=np.eye(4)), tol=1e-9)
    assert result.status == "optimal"
    assert result.x == pytest.approx((b - 1 + np.sqrt((b - 1) ** 2 + 4 * counts)) / 2, abs=1e-4)


@pytest.mark.parametrize("level", ["-O0", "-O1"])
def test_derivatives_need_no_optimiser(level, monkeypatch):
    monkeypatch.setenv("CDFRAME_CFLAGS", f"{os.environ.get('CDFRAME_CFLAGS', '')} {level}")
    atom = cd.compile_atom("unoptimised", "double value(double x) { return x * x + exp(x); }")
    assert atom.gradient([0.0]) == pytest.approx([1])
