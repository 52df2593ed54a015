"""The check that atoms get without asking."""

import numpy as np
import pytest

import cdframe as cd
from cdframe.atoms import _verdict
from cdframe.compiler import _compile

RNG = np.random.default_rng(0)
A = RNG.standard_normal((100, 8))
B = A[:, 0] + RNG.standard_normal(100)
PHI = "static double Phi(double t) { return 0.5 * (1 + erf(t / sqrt(2))); }\n"
TEXTBOOK = f"""{PHI}
static double S(double t) {{ return 1 / (1 + exp(-t)); }}
double value(double z, double k, double lo, double hi) {{
    if (k == 0) return -log(Phi(z));
    if (k == 1) return -log(1 - Phi(z));
    if (k == 2) return -log(Phi(hi - z) - Phi(lo - z));
    if (k == 3) return -log(S(hi - z) - S(lo - z));
    if (k == 4) return -log(1 - S(z));
    if (k == 5) return -log(1 - exp(-exp(z)));
    if (k == 6) return -log(exp(-exp(lo - z)) - exp(-exp(hi - z)));
    return -log(0.5 * erfc(-z / sqrt(2)));
}}"""
BY_HAND = f"""{PHI}
double value(double z, double lo, double hi) {{ return -log(Phi(hi - z) - Phi(lo - z)); }}
static double phi(double t) {{ return exp(-t * t / 2) / sqrt(2 * M_PI); }}
double gradient(double z, double lo, double hi) {{
    return (phi(hi - z) - phi(lo - z)) / (Phi(hi - z) - Phi(lo - z));
}}"""
SLIPS = {
    "gradient is wrong": """
        double value(double x) { return sqrt(1 + x * x); }
        double gradient(double x) { return 1 / 2 * pow(1 + x * x, -0.5) * 2 * x; }""",
    "not convex": "double value(double x) { return log1p(x * x); }",
    "reads past the end of p": """
        double value(double x, const double *p) { return (1 + p[0] * p[0]) * x * x; }""",
}
SOFT = """
double value(const double *x, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += x[i] * x[i];
    return sqrt(1 + sum);
}
void gradient(const double *x, int64_t n, const double *off, double *out) {
    for (int64_t i = 0; i < n; i++) out[i] = off[i] * x[i] / value(x, n);
}"""


@pytest.mark.parametrize("k", range(9))
def test_rounding_in_the_tails_is_no_failure(k, capsys):
    atom = cd.compile_atom("tails", TEXTBOOK)(k=k) if k < 8 else cd.compile_atom("tails", BY_HAND)
    for seed, (lo, hi) in enumerate([(-1, 1), (2, 2.1), (0.5, 7)]):
        cd.check_atom(bound := atom(lo=lo, hi=hi), seed=seed)
        assert bound.smooth
        assert _verdict._failure(atom._definition.table, bound.params, 1) is None
    assert "value is convex, and agrees with " in capsys.readouterr().out
    result = cd.solve(cd.Problem(f=atom(lo=-1, hi=1), Af=A, bf=B / 3, g="abs"))
    assert result.status == "optimal"


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_warns_and_proves_nothing(slip):
    atom = cd.compile_atom("slip", SLIPS[slip])
    problem = cd.Problem(f=atom, Af=A, bf=B, g="abs", cg=1000)
    with pytest.warns(RuntimeWarning, match=slip):
        assert not cd.solve(problem).gap_is_bound
    with pytest.warns(RuntimeWarning, match=slip):
        cd.path(problem, [1.0])
    with pytest.raises(cd.AtomError, match=slip):
        cd.check_atom(atom)


@pytest.mark.parametrize("width", [4, 100])
def test_a_block_atom_is_checked_on_its_own_blocks_and_parameters(width):
    atom = cd.compile_atom("soft", SOFT, separable=False)
    given = {"Af": A, "bf": B, "blocks_f": range(0, 101, width), "g": "abs", "cg": 1000}
    with pytest.warns(RuntimeWarning, match=f"block of {width}: gradient is wrong"):
        cd.solve(cd.Problem(f=atom(off=0.5), **given))
    assert cd.solve(cd.Problem(f=atom(off=1), **given)).gap_is_bound


def test_a_pass_is_kept_in_the_cache(monkeypatch):
    source = "double value(double z) { return z > 20 ? z : log1p(exp(z)); }"
    assert cd.compile_atom("guarded", source)._failure() is None
    monkeypatch.setattr(_compile, "_LOADED", {})
    monkeypatch.setattr(_verdict, "_failure", lambda *_: "checked again")
    assert cd.compile_atom("guarded", source)._failure() is None


def test_a_block_atom_on_single_entries_warns():
    with pytest.warns(UserWarning, match=r"blocks_f=\[0, 100\]"):
        cd.Problem(f="logsumexp", Af=A)


@pytest.mark.parametrize("start", [100.0, -7654.0, 1e9])
def test_a_narrow_domain_far_from_zero(start):
    source = f"""double value(double x) {{
        x -= {start};
        return x <= 0 || x >= 1 ? INFINITY : -log(x) - log(1 - x);
    }}"""
    atom = cd.compile_atom("barrier", source)
    if start == 1e9:  # no grid finds it
        atom.prox(start + 0.5)
    u = atom.prox([start - 5], 2)[0] - start
    assert u + 5 == pytest.approx(2 / u - 2 / (1 - u), rel=1e-5)
