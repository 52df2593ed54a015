"""The check that a solve makes of users' atoms."""

import pickle
from contextlib import suppress

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from test_check_atom import HUBER

import cdframe as cd
from cdframe.objective import _atom_checks
from cdframe.runtime._clock import WorkClock
from cdframe.sklearn import AtomRegressor, PathCV

RNG = np.random.default_rng(0)
A = RNG.standard_normal((100, 8))
B = A[:, 0] + RNG.standard_normal(100)
SQUARES = {"f": "square", "Af": A, "bf": B}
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
    if (k == 7) return z > 20 ? z : z < -20 ? 0 : log1p(exp(z));
    if (k == 8) return log(cosh(z));
    if (k == 9) return sqrt(1 + z * z) - 1;
    return -log(0.5 * erfc(-z / sqrt(2)));
}}"""
BY_HAND = f"""{PHI}
double value(double z, double lo, double hi) {{ return -log(Phi(hi - z) - Phi(lo - z)); }}
static double phi(double t) {{ return exp(-t * t / 2) / sqrt(2 * M_PI); }}
double gradient(double z, double lo, double hi) {{
    return (phi(hi - z) - phi(lo - z)) / (Phi(hi - z) - Phi(lo - z));
}}"""
# A square where k is 0, and else a loss of the scale s that is not convex.
ROBUST = """double value(double z, double y, double k, double s) {
    double r = (z - y) / s;
    if (k == 1) return log1p(r * r);
    if (k == 2) return fabs(r) < 1 ? 1 - pow(1 - r * r, 3) : 1;
    if (k == 3) return 1 - exp(-r * r);
    if (k == 4) return r * r / 2 + 5 * cos(r);
    return r * r;
}"""
SLIPS = {
    "gradient is wrong": """
        double value(double x) { return sqrt(1 + x * x); }
        double gradient(double x) { return 2 * x / sqrt(1 + x * x); }""",
    "not convex.*convex=False": "double value(double x) { return log1p(x * x); }",
    "reads past the end of p": """
        double value(double x, const double *p) { return (1 + p[0] * p[0]) * x * x; }""",
    "must be INFINITY": "double value(double x) { return x - log(x); }",
}
CURVATURE = "double curvature(double x) { return 1 / (1 + x * x); }"
# The indicator of a sum, tested exactly. k spoils the projection.
SUM = """
double value(const double *x, int64_t n, const double *a, const double *tilt) {
    double sum = 0, squares = 0;
    for (int64_t i = 0; i < n; i++) sum += a[i] * x[i], squares += x[i] * x[i];
    return sum == 1 ? *tilt * squares / 2 : INFINITY;
}
void prox(const double *x, int64_t n, double step, const double *a, const double *tilt,
          const double *k, double *out) {
    double sum = 0, squares = 0, shrink = 1 / (1 + step * *tilt);
    for (int64_t i = 0; i < n; i++) sum += a[i] * x[i] * shrink, squares += a[i] * a[i];
    for (int64_t i = 0; i < n; i++)
        out[i] = *k == 1 ? x[i] / sum : x[i] * shrink + a[i] * (1 + *k - sum) / squares;
}"""


@pytest.mark.parametrize("k", range(12))
def test_rounding_in_the_tails_is_no_failure(k):
    atom = cd.compile_atom("tails", TEXTBOOK)(k=k) if k < 11 else cd.compile_atom("tails", BY_HAND)
    for seed, (lo, hi) in enumerate([(-1, 1), (2, 2.1), (0.5, 7)]):
        bound = atom(lo=lo, hi=hi)
        assert bound.smooth
        if k != 7:  # which does jump, if by too little to matter
            cd.check_atom(bound, seed=seed, verbose=False)
        for size in 10.0 ** np.arange(-9, 6):
            checks = _atom_checks.AtomChecks(cd.Problem(f=bound, bf=size * B)._parts, np.inf)
            checks.before()
            assert checks.after(size * A[:, 1])
    result = cd.solve(cd.Problem(f=atom(lo=-1, hi=1), Af=A, bf=B / 3, g="abs"))
    assert result.status == "optimal"


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_refuses_every_way_to_a_solution(slip):
    atom = cd.compile_atom("slip", SLIPS[slip])
    problem, x = cd.Problem(f=atom, Af=A, bf=B, g="abs", cg=1000), cd.Variable(8)
    ways = [
        lambda: cd.solve(pickle.loads(pickle.dumps(problem))),
        lambda: cd.coordinate_descent(problem),
        lambda: cd.path(problem),
        lambda: cd.solve(cd.Problem(**SQUARES, g=[atom, *["abs"] * 7])),
        lambda: cd.solve(cd.Problem(**SQUARES, h=atom, Ah=A)),
        lambda: cd.solve(cd.minimize(cd.atoms.square(x), [atom(A @ x - B) <= 500])),
        lambda: PathCV(AtomRegressor(atom)).fit(A, B),
    ]
    for way in ways:
        with pytest.raises(cd.AtomError, match=slip):
            way()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_one_row_that_is_not_convex_is_found_at_any_scale_and_after_any_solves(k, scale):
    loss, rows = cd.compile_atom("robust", ROBUST), 20_000
    y, codes = scale * np.random.default_rng(k).standard_normal(rows), np.zeros(rows)
    y[12_345] = 20 * scale

    def solve():
        return cd.solve(cd.Problem(f=loss(y=y, k=codes, s=scale), Af=np.ones((rows, 1))))

    assert solve().x == pytest.approx(y.mean())
    codes[12_345] = k
    with pytest.raises(cd.AtomError, match=f"k={k}.*not convex"):
        solve()


def test_a_row_of_weight_zero_is_not_judged():
    loss, codes = cd.compile_atom("robust", ROBUST), np.arange(100) == 3
    problem = cd.Problem(f=loss(y=B, k=codes, s=1), Af=A, cf=~codes)
    assert cd.solve(problem).status == "optimal"


@pytest.mark.parametrize(
    ("source", "role", "case", "message"),
    [
        *((HUBER, "f", case, "gradient is wrong") for case in (10, 11, 12)),
        *((HUBER, "g", case, "prox is wrong") for case in (40, 41, 42, 47)),
    ],
)
def test_a_slip_in_one_operation_is_named(source, role, case, message):
    atom = cd.compile_atom("faulty", source, params={"delta": 0.7, "case": 0})
    assert cd.solve(cd.Problem(**SQUARES | {role: atom})).status == "optimal"
    with pytest.raises(cd.AtomError, match=f"{role}: .*{message}"):
        cd.solve(cd.Problem(**SQUARES | {role: atom(case=case)}))


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ("double conjugate(double y) { return y * y / 4; }", {}, "conjugate is wrong"),
        ("double conjugate(double y) { return -sqrt(fmax(1 - y * y, 0)); }", {}, "conjugate is wr"),
        ("double gradient(double x) { return x / hypot(1, x); }" + CURVATURE, {}, "curvature is"),
        ("", {"lipschitz": 0.5}, "lipschitz is too small"),
        *(("", {"traits": t}, f"{t} is false") for t in ("quadratic", "homogeneous", "indicator")),
    ],
)
def test_what_an_atom_declares_is_checked(extra, options, message):
    atom = cd.compile_atom(
        "soft", f"double value(double x) {{ return hypot(1, x); }}{extra}", **options
    )
    with pytest.raises(cd.AtomError, match=message):
        cd.solve(cd.Problem(f=atom, Af=A, bf=B))


@pytest.mark.parametrize("size", [3, 40, 1500])
@pytest.mark.parametrize("tilt", [0, 30])
def test_an_exact_test_of_a_set_solves_and_a_wrong_projection_does_not(size, tilt):
    rng = np.random.default_rng(size)
    b, a = rng.standard_normal(size), 1.0 if size > 40 else rng.uniform(1, 2, size)
    atom = cd.compile_atom("sums", SUM, separable=False)(a=a, tilt=tilt)
    given = {"f": "square", "bf": b, "cf": 0.5, "blocks": [0, size]}
    result, a = cd.solve(cd.Problem(**given, g=atom(k=0))), a + 0 * b
    wanted = b / (1 + tilt) + a * (1 - a @ b / (1 + tilt)) / (a @ a)
    assert result.status == "optimal" and result.x == pytest.approx(wanted, abs=1e-4)
    for k in 1, 2:
        with pytest.raises(cd.AtomError, match=f"block of {size}: prox is wrong"):
            cd.solve(cd.Problem(**given, g=atom(k=k)))


def test_an_atom_for_one_size_of_block_is_tried_at_no_other():
    source = """
    double value(const double *x, int64_t n, const double *top) {
        if (n != 400) __builtin_trap();
        for (int i = 0; i < 400; i++) if (x[i] > *top) return INFINITY;
        return 0;
    }
    void prox(const double *x, int64_t n, double step, const double *top, double *out) {
        for (int i = 0; i < 400; i++) out[i] = fmin(x[i], *top);
    }
    const char *check(int64_t n) { return n == 400 ? NULL : "it needs 400 entries"; }"""
    atom = cd.compile_atom("image", source, params={"top": 0.5}, separable=False)
    b = np.random.default_rng(0).standard_normal(800)
    result = cd.solve(cd.Problem(f="square", bf=b, g=atom, blocks=[0, 400, 800]))
    assert result.x == pytest.approx(lsq_linear(np.eye(800), b, (-np.inf, 0.5)).x, abs=1e-3)


def test_a_block_atom_needs_its_blocks():
    with pytest.raises(ValueError, match=r"blocks_f=\[0, 100\]"):
        cd.Problem(f="logsumexp", Af=A)
    assert pickle.loads(pickle.dumps(cd.Problem(g=["norm2"] * 2))).objective([3, -4]) == 7


def test_a_check_that_runs_out_of_time_leaves_no_claim(monkeypatch):
    problem = cd.Problem(f=cd.compile_atom("robust", ROBUST)(y=B, k=0, s=1), Af=A, g="abs")
    assert cd.solve(problem).gap_is_bound and cd.path(problem, [2, 1]).gap_is_bound.all()
    monkeypatch.setattr(_atom_checks, "WorkClock", lambda _: WorkClock(0))
    with pytest.warns(cd.ConvergenceWarning, match="max_time"):
        assert not cd.solve(problem).gap_is_bound
    path = cd.path(problem, [2, 1])
    assert (path.status == "max_time").all() and not path.gap_is_bound.any()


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


# Each has a prox that is right where k is 0. The first is of x >= 0 with |x| <= 1.
LONG_BLOCKS = {
    "ball": (
        "EACH { if (x[i] < 0) return INFINITY; t += x[i] * x[i]; } return t <= 1 ? 0 : INFINITY;",
        """EACH t += pow(*k ? x[i] : fmax(x[i], 0), 2);
        EACH out[i] = fmax(0, x[i]) / fmax(1, sqrt(t));""",
    ),
    "last entry": (
        "EACH t += fabs(x[i]); return t;",
        "EACH out[i] = copysign(fdim(fabs(x[i]), step * (i == n - 1 ? 1 + *k : 1)), x[i]);",
    ),
    "inner entry": (
        "EACH t += fabs(x[i]); return t;",
        "EACH out[i] = copysign(fdim(fabs(x[i]), step * (i == 17 ? 1 + *k : 1)), x[i]);",
    ),
    "simplex": (
        """EACH { if (x[i] < 0) return INFINITY; t += x[i]; }
        return fabs(t - 1) < 1e-9 ? 0 : INFINITY;""",
        """double low = x[0] - 1, high = x[0];
        EACH high = fmax(high, x[i]);
        for (int turn = 0; turn < 70; turn++) {
            double cut = (low + high) / 2;
            t = 0;
            EACH t += out[i] = *k && i == 10 ? 0 : fdim(x[i], cut);
            if (t > 1) low = cut; else high = cut;
        }""",
    ),
}


@pytest.mark.parametrize("size", [30, 1000, 3000])
@pytest.mark.parametrize("name", LONG_BLOCKS)
def test_a_slip_in_the_prox_of_a_long_block(name, size):
    value, prox = LONG_BLOCKS[name]
    source = f"""#define EACH for (int64_t i = 0; i < n; i++)
    double value(const double *x, int64_t n) {{ double t = 0; {value} }}
    void prox(const double *x, int64_t n, double step, const double *k, double *out) {{
        double t = 0; {prox}
    }}"""
    atom = cd.compile_atom("long_block", source, separable=False)
    given = {"f": "square", "bf": np.resize(B, size), "blocks": [0, size]}
    assert cd.solve(cd.Problem(**given, g=atom(k=0))).status == "optimal"
    with pytest.raises(cd.AtomError, match="prox is wrong"):
        cd.solve(cd.Problem(**given, g=atom(k=4)))


@pytest.mark.parametrize("s", [1, 1e-8, 1e-14])
def test_a_set_is_judged_at_the_scale_of_the_data(s):
    source = """
    double value(double x, double s, double k) {
        return (k == 2 ? fabs(x) >= s : fabs(x) <= s) ? 0 : INFINITY;
    }
    double prox(double x, double step, double s, double k) {
        return copysign(k == 2 ? fmax(fabs(x), s) : fmin(fabs(x), s / (1 + k)), x);
    }"""
    atom, given = cd.compile_atom("small", source)(s=s), SQUARES | {"bf": 3 * s * B}
    result = cd.solve(cd.Problem(**given, g=atom(k=0)))
    assert result.x / s == pytest.approx(lsq_linear(A, 3 * B, (-1, 1)).x, abs=1e-2)
    for k in 1, 2:
        with pytest.raises(cd.AtomError, match="prox is wrong"):
            cd.solve(cd.Problem(**given, g=atom(k=k)))


def test_an_iterations_error_in_a_zero_is_no_scale():
    source = """double value(double x) { return fabs(x); }
    double prox(double x, double step) { return copysign(fmax(fabs(x) - step, 1e-11), x); }"""
    problem = cd.Problem(**SQUARES, g=cd.compile_atom("inexact", source), cg=1e3)
    assert _atom_checks.AtomChecks(problem._parts, np.inf).after(np.full(8, 1e-11))


def test_a_row_in_a_well_of_its_own():
    source = """double value(double x, double k) {
        return k == 1 ? fmin(x * x, pow(x + 100, 2) + 500) : x * x;
    }"""
    b, codes = np.resize(B, 3000), np.resize([0.0, 2.0], 3000)
    b[1234], codes[1234] = 100, 1
    loss = cd.compile_atom("wells", source)(k=codes)
    with pytest.raises(cd.AtomError, match=r"k=1.*not convex"):
        cd.solve(cd.Problem(f=loss, Af=np.ones((3000, 1)), bf=b))


@pytest.mark.parametrize(
    ("power", "prox"),
    [
        (1.5, "x + copysign(9 * g * g / 8, x) * (1 - sqrt(1 + 16 * fabs(x) / (9 * g * g)))"),
        (3, "copysign((sqrt(1 + 12 * g * fabs(x)) - 1) / (6 * g), x)"),
        (4, "cbrt((r + x) / (8 * g)) - cbrt((r - x) / (8 * g))"),
    ],
)
def test_a_closed_form_may_cancel_far_from_the_data(power, prox):
    source = f"""double value(double x, double s) {{ return s * s * pow(fabs(x / s), {power}); }}
    double prox(double x, double step, double s, double k) {{
        double g = k * step * pow(s, 2 - {power}), r = sqrt(x * x + 1 / (27 * g));
        return {prox};
    }}"""
    atom = cd.compile_atom("closed", source)
    wanted = cd.solve(cd.Problem(**SQUARES, g=atom(s=1, k=1))).objective
    large = cd.Problem(**SQUARES | {"bf": 1e8 * B}, g=atom(s=1e8, k=1))
    result = cd.solve(large, x0=np.full(8, 1e7))
    assert result.status == "optimal" and result.objective == pytest.approx(1e16 * wanted)
    with suppress(cd.AtomError):  # a prox that has cancelled to zero must not prove zero optimal
        assert cd.solve(large).objective == pytest.approx(1e16 * wanted)
    x = cd.Variable(8)
    bounded = cd.minimize(cd.atoms.square(A @ x - 1e8 * B), [atom(x, s=1e8, k=1) <= 1e15])
    with pytest.raises(cd.AtomError, match="prox is wrong"):
        cd.solve(bounded)
    with pytest.raises(cd.AtomError, match="prox is wrong"):
        cd.solve(cd.Problem(**SQUARES, g=atom(s=1, k=2)))
