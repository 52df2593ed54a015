"""A source means what it says, or is refused with its line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, lambertw, softmax, xlogy

import cdframe as cd
from cdframe.atoms._atom import RESTORERS
from cdframe.compiler._scan import Place, c_tokens
from cdframe.compiler._slips import misread_formulas
from cdframe.compiler._types import read_aliases

X = np.array([-2.5, -1, -0.3, 0, 0.4, 1, 2.2])
SLIPS = {
    "1/2*x*x": r"1 / 2 .* gives 0: write 1\.0 / 2 for 0\.5",
    "pow(x, 3 / 2)": "3 / 2",
    "x + -1 / 2": "-1 / 2",
    "x * (1 / 3)": "1 / 3",
    "(1 + 2) / 2 * x": "3 / 2",
    "2 * 3 / 4 * x": "6 / 4",
    "(1) / (2) * x": "1 / 2",
    "1L / -0x2u": "1 / -2",
    "x > 0 ? x : 1 / 0": "INFINITY",
    "n % (2 - 2)": "whole number 0",
    "1 / n * x": r"write 1\.0 / n",
    "x * 10^3": None,
    "x + (10^3)": r"pow\(10, 3\)",
    "x * (2^n)": r"pow\(2, k\)",
    "(double)(1 / 2)": "1 / 2",
    "t[f(1 / 2)]": "1 / 2",
    "t[1 / 0]": "whole number 0",
    "t[3 / 2] + t[(3 / 2) + 1] + (int)(3 / 2)": None,
    "0 <= x <= 1 ? 0 : INFINITY": "write a <= b && b <= c",
    "-1 < f(x, 2) + 1 < 1": "chain",
    "x == n == 0": "chain",
    **dict.fromkeys(
        [
            "x * 1 / 2 + x / 2 / 3 + x * -1 / 2",
            "1. / 2 + 1 / 2.0 + 1 / 2e0 + 4 / 2 + 7 % 2 + 1.0 / 0",
            "(double)1 / 2 + (double)-1 / 2 + (real)1 / 2 + (double)(1) / 2",
            "f(1) / 2 + t[1] / 2 + sizeof(t) / 8 + n / 2 + (n - 1) / 2 + 1 / x",
            "(x > 0) - (x < 0) + ((0 < x) < 1) + (x < 0 == n < 0)",
            "x < 0 ? n < 1 : x > 1 && x < 2",
            'f(x < 1, x < 2) + (1 << n < 4) + p->a > 0 + "1 / 2"[0]',
        ]
    ),
}
# Statements with a real x, and the whole numbers n = 3 and K = 5. The first of them are refused.
MISREAD = {
    "return pow(x, n / 2);": r"n / 2 divides .*\(double\)",
    "return (K - n) / K * x;": r"\(K - n\) / K divides",
    "return x - (1 + n / 4);": "n / 4 divides",
    "return (x > 0 ? 3 : 1) / 2 * x;": "divides",
    "double t[] = {n / 2}; return *t * x;": "n / 2",
    "int w[] = {n}; x *= w[0] / 2; return x;": "divides",
    "return twice(n / 2) * x;": "n / 2",
    "return (int)(1 / 2 * x);": "1 / 2",
    "return (n ^ 2) * x;": r"pow\(n, 2\)",
    "return 0,5 * x;": r"write 0\.5",
    "x *= 0,5; return x;": r"write 0\.5",
    "return 100000 * 100000 * x;": "overflows",
    "if (x = 0) return 0; return x;": "write ==",
}
MEANT = {
    "double w[] = {1, 2, 3}; return w[3 / 2] * w[n / 2] * x;": 4,
    "int half = n / 2; return (half + (int)(n / 2) + floor(n / 2) + (double)n / 2) * x;": 4.5,
    "return x * n / 2 + n * (n - 1) / 2 * x + ldexp(x, n / 2);": 6.5,
    "double w[] = {1,2}; return sizeof w / sizeof *w * x;": 2,
    "double t; { double n = 3; t = n / 2; } return t * x;": 1.5,
    "int k; if ((k = n) && n > 1 || n < 0) x *= k; return 100000L * 100000 * x;": 3e10,
}
# Each is x², written with some part of standard C.
STANDARD = {
    "assert": ("#include <assert.h>", 'assert(x > 0); static_assert(1, ""); return x * x;'),
    "types": (
        "#include <stdlib.h>\n#include <stdio.h>",
        "div_t d = div(7, 7); FILE *f = NULL; return (d.quot + !!f) * x * x;",
    ),
    "bool": ("#include <stdbool.h>", "bool up = x > 0; return up == true ? x * x : pow(x, 2);"),
    "tgmath": ("#include <tgmath.h>", "return pow(fabs(x), 2) * cos(0);"),
    "comparison": ("", "return isless(x, 0) || isgreaterequal(x, 0) ? x * x : isunordered(x, 1);"),
    "complex": ("#include <complex.h>", "double complex c = 1 + 0 * I; return creal(c) * x * x;"),
    "generic": ("", "int k = 1; return _Generic(k, int: 1.0, default: 2.0) * x * x;"),
    "offsetof": ("struct s { double a, b; };", "return offsetof(struct s, b) / 8.0 * x * x;"),
    "aligned": ("#include <stdalign.h>", "alignas(16) double t = x; return t * x * alignof(char);"),
    "variadic": (
        "#include <stdarg.h>\nstatic double first(int n, ...) { va_list v; va_start(v, n);"
        " double d = va_arg(v, double); va_end(v); return d; }",
        "return first(1, 1.0) * x * x;",
    ),
    "literals": ("", "return ((double[]){[1] = 0x1p0})[1] * ('b' - 'a') * x * x;"),
    "self": ("#define sqrt(t) sqrt(1 + (t))", "return sqrt(0) * (sqrt(x * x) * sqrt(x * x) - 1);"),
    "prototype": ("double log(double);", "return (1 + log(1)) * x * x;"),
}
C23 = {
    "keywords": ("", "bool b = true; double *q = nullptr; return b && !q ? x * x : 0;"),
    "constexpr": ("constexpr int K = 2;", "constexpr double c = 0.5; return c * K * x * x;"),
    "inferred": ("", "auto t = x; typeof(x) u = t; typeof(x) one = 1; return t * u * one;"),
    "digits": ("", "return 1'000.0 * 0b1 * x * x / 1'000;"),
    "attributes": ("[[nodiscard]] static double same(double t) { return t; }",
                   "[[maybe_unused]] int k; double t[2] = {}; t[1] = same(x); return t[1] * x;"),
    "labels": ("", "switch (1) { case 1: double t = x; return t * t; default: } return 0;"),
}  # fmt: skip
ITERATIONS = {
    "until no change": "do { old = r; r = (r + a / r) / 2; } while (r != old);",
    "break": "for (;;) { old = r; r = (r + a / r) / 2; if (r >= old) break; }",
    "flag": "for (int go = 1; go;) { old = r; r = (r + a / r) / 2; go = r < old; }",
    "goto": "again: old = r; r = (r + a / r) / 2; if (r - old) goto again;",
    "recursion": "r = heron(a, a);",
    "guard": "if (x == 0) return 1; for (old = fabs(x); old < 1;) old *= 2; r = sqrt(a);",
}


def slips_in(expression):
    code = f"typedef double real; double f(double x, int n) {{ return {expression}; }}"
    return misread_formulas(list(c_tokens(code, Place("source", 1))), read_aliases(code))


@pytest.mark.parametrize("expression", SLIPS)
def test_formulas_that_c_reads_otherwise(expression):
    found = [text for _, text in slips_in(expression)]
    if SLIPS[expression] is None:
        assert not found
    else:
        with pytest.raises(ValueError, match=SLIPS[expression]):
            raise ValueError(*found)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("#define HALF 1 / 2\ndouble value(double x) { return HALF * x * x; }", {}),
        ("double value(double x) { return x; }\ndouble gradient(double x) { return 1 / 0; }", {}),
        ("\ndouble value(const double *x, int64_t n) { return 0 < *x < 1; }", {"separable": False}),
        ("double value(double x) {\n    // see C:\\notes\\\n    x *= 3;\n return x; }", {}),
        ("\ndouble value(double x, const double *b) { return *b; }", {"params": {"a": 1, "b": 2}}),
    ],
)
def test_a_slip_is_refused_with_its_line_also_from_the_cache(source, options):
    for _ in range(2):
        with pytest.raises(cd.CompileError, match="source, line 2: "):
            cd.compile_atom("slip", source, **options)


def with_whole_numbers(statements):
    return (
        "static const int K = 5; double twice(double t) { return 2 * t; }\n"
        f"double value(double x) {{ int n = 3; {statements} }}"
    )


@pytest.mark.parametrize("statements", MISREAD)
def test_a_statement_that_c_reads_otherwise(statements):
    with pytest.raises(cd.CompileError, match=f"line 2: .*{MISREAD[statements]}"):
        cd.compile_atom("misread", with_whole_numbers(statements))


@pytest.mark.parametrize("statements", MEANT)
def test_whole_numbers_that_are_meant(statements):
    assert cd.compile_atom("meant", with_whole_numbers(statements)).value(1) == MEANT[statements]


def test_a_stored_source_keeps_the_meaning_of_c():
    origin = cd.compile_atom("stored", "double value(double x) { return x; }")._definition.origin
    [(stored, label, _)] = origin["files"]
    text = with_whole_numbers("return 0,5 * x * (n / 2);")
    assert (
        cd.Atom(RESTORERS["source"](origin | {"files": [(stored, label, text)]}), {}).value(1) == 5
    )


def test_a_comment_whose_last_byte_is_a_backslash_is_refused(tmp_path):
    source = "double value(double x) {\n // 可能\n x *= 3;\n return x * x;\n}"
    (tmp_path / "loss.c").write_bytes(source.encode("shift_jis"))
    with pytest.raises(cd.CompileError, match=r"line 2: .*UTF-8"):
        cd.compile_atom("tripled", tmp_path / "loss.c")


def assert_is_a_square(head, body):
    atom = cd.compile_atom("written", f"{head}\ndouble value(double x) {{ {body} }}")
    assert atom.value(X) == pytest.approx(X @ X)
    assert_allclose(atom.gradient(X), 2 * X, atol=1e-14)


@pytest.mark.parametrize("name", STANDARD)
def test_standard_c_is_differentiated(name):
    assert_is_a_square(*STANDARD[name])


@pytest.mark.parametrize("name", C23)
def test_c23_is_differentiated_where_the_compiler_has_it(name, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-std=gnu2x")
    head, body = C23[name]
    try:
        written = "double gradient(double x) { return 2 * x; }"
        assert_is_a_square(f"{written}\n{head}", body)
    except cd.CompileError:
        pytest.skip("this compiler does not have that part of C23")
    assert_is_a_square(head, body)
    monkeypatch.delenv("CFLAGS")
    assert_is_a_square(head, body)


@pytest.mark.parametrize(
    ("variable", "flags"),
    [
        ("CFLAGS", "-std=c99 -Wall -Wextra -pedantic -Werror"),
        ("CDFRAME_CFLAGS", "-Ofast -ffast-math -fassociative-math"),
    ],
)
def test_flags_do_not_change_the_arithmetic(variable, flags, monkeypatch):
    monkeypatch.setenv(variable, flags)
    atom = cd.compile_atom("flagged", "double value(double x) { return exp(x) + M_PI; }")
    assert_allclose(atom.gradient(X), np.exp(X), rtol=1e-15)


@pytest.mark.parametrize("name", ITERATIONS)
def test_an_iteration_ends_as_in_the_source(name):
    source = f"""
    double heron(double a, double r) {{
        double s = (r + a / r) / 2;
        return s < r ? heron(a, s) : r;
    }}
    double value(double x) {{ double a = 1 + x * x, r = a + 1, old; {ITERATIONS[name]} return r; }}
    """
    x = np.linspace(-9, 9, 2001)
    assert_allclose(cd.compile_atom("root", source).gradient(x), x / np.hypot(1, x), atol=1e-12)


def test_a_special_case_before_an_iteration_has_the_slope_beside_it():
    source = """double value(double x) {
        if (x == 0) return 0;
        double w = log1p(x), old;
        do { old = w; w -= (w - x * exp(-w)) / (1 + w); } while (fabs(w - old) > 1e-14 * fabs(w));
        return -w;
    }"""
    atom = cd.compile_atom("lambert", source.replace("if (", "if (x < 0) return INFINITY; if (", 1))
    assert_allclose(atom.gradient([0, 2]), [-1, -1 / (2 + np.exp(lambertw(2).real))], rtol=1e-9)


def test_a_case_for_a_rounded_result_keeps_its_slope():
    source = (
        "double value(double z) { double p = 1 / (1 + exp(z)); return p < 1 ? -log(1 - p) : -z; }"
    )
    assert_allclose(cd.compile_atom("rounded", source).gradient([-50.0, 1]), [-1, -expit(-1)])


@pytest.mark.parametrize("params", [{"a": 1.0}, None])
def test_a_value_found_by_bisection_needs_a_gradient(params):
    source = """double value(double x, double a) {
        double low = 0, high = 1e6;
        for (int i = 0; i < 99; i++) {
            double middle = (low + high) / 2;
            if (middle * middle < a + x * x) low = middle; else high = middle;
        }
        return low;
    }"""
    with pytest.raises(cd.AtomError, match="define `gradient`"):
        cd.compile_atom("bisected", source, params=params)(a=2).gradient(X)


@pytest.mark.parametrize("root", ["sqrt(x * x + e)", "pow(x * x + e, 0.5)", "hypot(x, e)"])
def test_the_root_of_a_square_has_an_exact_kink(root):
    atom = cd.compile_atom("root", f"double value(double x, double e) {{ return {root}; }}")(e=0)
    assert atom.prox([-2, -0.5, 1e-9, 0.5, 3]).tolist() == [-1, 0, 0, 0, 2]


def test_zero_times_its_logarithm_is_zero():
    source = """double value(double z, double y) {
        double q = 1 / (1 + exp(-z));
        return y * log(y / q) + (1 - y) * log((1 - y) / (1 - q + 1e-300)) - (1 - y) * log1p(-y) * 0;
    }"""
    y, z = np.array([0, 1, 0.3, 1]), np.array([-1.0, 2, 0.5, 50])
    atom = cd.compile_atom("deviance", source)(y=y)
    wanted = np.logaddexp(0, z) - y * z + xlogy(y, y) + xlogy(1 - y, 1 - y)
    assert atom.value(z) == pytest.approx(wanted.sum())
    assert_allclose(atom.gradient(z), expit(z) - y, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "y", "z", "value", "slope"),
    [
        ("y * log(y / z) - y + z", 0, 0, 0, 1),
        ("z * log(2 * z / (z + y)) + y * log(2 * y / (z + y))", 0, 0, 0, np.log(2)),
        ("(1 - y) * log((1 - y) / (1 - 1 / (1 + exp(-z))))", 1, 142, 0, 0),
        ("z > y ? INFINITY : z * log(z) + (y - z) * log(1 - z / y)", 1e-6, 0, 0, -np.inf),
        ("z > y ? INFINITY : (y - z) * log(1 - z / y)", 1e-6, 1e-6, 0, np.inf),
    ],
)
def test_limits_at_the_end_of_a_domain(formula, y, z, value, slope):
    source = f"double value(double z, double y) {{ return z < 0 ? INFINITY : {formula}; }}"
    atom = cd.compile_atom("limit", source)(y=y)
    assert (atom.value(z), *atom.gradient([z])) == pytest.approx((value, slope))


@pytest.mark.parametrize("formula", ["log(z / y)", "exp(-log(z / y))", "y * log(z - 1)"])
def test_an_unknown_logarithm_that_matters_stays_nan(formula):
    source = f"""double value(double z, double y) {{ return {formula}; }}
    double gradient(double z) {{ return 0; }}"""
    assert np.isnan(cd.compile_atom("unknown", source)(y=0).value(0))


@pytest.mark.parametrize("language", ["c", "cython"])
def test_an_entropy_as_in_books_is_solved(language):
    source = {
        "c": "double value(double x) { return x < 0 ? INFINITY : x * log(x); }",
        "cython": """
            cdef double value(double x) noexcept nogil: return INFINITY if x < 0 else x * log(x)
            cdef double gradient(double x) noexcept nogil: return log(x) + 1""",
    }
    atom = cd.compile_atom("as_in_books", source[language], language=language)
    result = cd.solve(cd.Problem(g=atom, q=-X, h="eq_const", Ah=np.ones(7), bh=1), tol=1e-9)
    assert atom.value([0.0]) == 0 and result.status == "optimal"
    assert_allclose(result.x, softmax(X), atol=1e-4)


def test_cython_has_the_arithmetic_of_python():
    body = """
    share = 1
    share /= 4
    total = 0
    for k in range(1, 4):
        total += 2**-k * (x - k) ** 2 + 1 / k + abs(x - k) + max(x, k) + (-7 // k) % 3
    whole = -7
    whole //= 2
    total **= 0.5
    total += x // 2 + 3 // (x + 9) + int(x) + int(k) + 2**40 * x / 10000000000 - 10**20 * x / 1e20
    total += -(10**20) / 10**19 + 100000 * 100000 * k / 10**10
    return total + share + whole + x % 4.0 + 1 / 2 * float(k) + (x > 0) / 2 + (-9 < x < 1)
    """
    atom = cd.compile_atom(
        "pythonic", f"cdef double value(double x) noexcept nogil:{body}", language="cython"
    )
    exec(f"def value(x):{body}", space := {})
    assert_allclose([atom.value(x) for x in X], [space["value"](x) for x in X], rtol=1e-14)
