"""Parameters by name, work space, libraries and the build's surroundings."""

import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

import cdframe as cd

X, W = np.array([-3.0, -0.5, 0.25, 2.0]), np.array([1.0, 2, 3, 4])
SOURCES = {
    "c": """
        double value(double x, double y, double λ) { return λ * (x - y) * (x - y); }
        double prox(double x, double step, double λ, double y) {
            return (x + 2 * step * λ * y) / (1 + 2 * step * λ);
        }
        double lipschitz(double λ) { return 2 * λ; }
        const char *check(const double *p) { return p[0] > 0 ? NULL : "not positive"; }""",
    "cython": """
        cdef double value(double x, double y, double λ) noexcept nogil:
            return λ * (x - y) ** 2
        cdef double gradient(double x, double λ,
                             double y) noexcept nogil:
            return 2 * λ * (x - y)""",
    "c block": """
        double value(const double *x, int64_t n, const double *y, const double *λ, double *work) {
            double sum = 0;
            for (int64_t i = 0; i < n; i++) work[i] = work[n + i] = x[i] - y[i];
            for (int64_t i = 0; i < n; i++) sum += λ[i] * work[i] * work[n + i];
            return sum;
        }
        void gradient(const double *x, int64_t n, const double λ[], const double *y, double *out) {
            for (int64_t i = 0; i < n; i++) out[i] = 2 * λ[i] * (x[i] - y[i]);
        }
        void hessian_product(const double *x, const double *v, int64_t n, const double *λ,
                             double *out, double *work) {
            for (int64_t i = 0; i < n; i++) out[i] = work[i] = 2 * λ[i] * v[i];
        }""",
    "cython block": """
        cdef double value(const double* x, int64_t n, const double* y, const double* λ) nogil:
            total = 0.0
            for i in range(n):
                total += λ[i] * (x[i] - y[i]) ** 2
            return total
        cdef void gradient(const double* x, int64_t n, const double* λ, const double* y,
                           double* out, double* work) noexcept nogil:
            for i in range(n):
                work[2 * i + 1] = x[i] - y[i]
                out[i] = 2 * λ[i] * work[2 * i + 1]""",
}
POOLING = """
double value(const double *x, int64_t n) {
    for (int64_t i = 1; i < n; i++) if (x[i] < x[i - 1]) return INFINITY;
    return 0;
}
void prox(const double *x, int64_t n, double step, double *out ARGUMENT) {
    ARRAYS;
    int64_t k = 0;
    for (int64_t i = 0; i < n; i++) {
        sum[k] = x[i], count[k++] = 1;
        for (; k > 1 && sum[k - 2] / count[k - 2] >= sum[k - 1] / count[k - 1]; k--)
            sum[k - 2] += sum[k - 1], count[k - 2] += count[k - 1];
    }
    for (int64_t j = 0, i = 0; j < k; j++)
        for (int64_t l = 0; l < count[j]; l++) out[i++] = sum[j] / count[j];
}
const char *check(int64_t n) { return n == 777 ? "unlucky" : NULL; }
"""


def compiled(kind):
    options = {"separable": False, "work": 2} if "block" in kind else {}
    language = kind.split()[0]
    return cd.compile_atom("named", SOURCES[kind], params={"λ": 2}, language=language, **options)


@pytest.mark.parametrize("kind", SOURCES)
def test_each_function_lists_what_it_needs(kind):
    atom = compiled(kind)
    assert list(atom.params) == ["λ", "y"]
    with pytest.raises(ValueError, match="needs a value for y"):
        atom.value(X)
    for bound, w, y in (
        (atom(y=1), 2, 1),
        (pickle.loads(pickle.dumps(atom(y=W, λ=W + 1))), W + 1, W),
    ):
        assert bound.value(X) == pytest.approx(np.sum(w * (X - y) ** 2))
        assert_allclose(bound.gradient(X), 2 * w * (X - y))
        cd.check_atom(bound)
    assert atom.source.split() == SOURCES[kind].split()


def test_a_block_loss_is_solved_through_its_own_products():
    rng = np.random.default_rng(0)
    A, y, w = rng.standard_normal((300, 20)), rng.standard_normal(300), 0.5 + rng.random(300)
    problem = cd.Problem(f=compiled("c block")(y=y, λ=w), Af=A, blocks_f=[0, 300], cf=3)
    assert_allclose(problem._parts.f.terms.hessian_product(y, w), 6 * w * w)
    exact = np.linalg.solve(A.T * w @ A, A.T @ (w * y))
    assert_allclose(cd.solve(problem, tol=1e-12).x, exact, atol=1e-6)


def test_a_block_function_gets_the_parameter_that_it_names():
    source = "double value(const double *x, int64_t n, const double *b) { return *b * *x; }\n"
    with pytest.raises(cd.CompileError, match="params has 'a', which no function takes"):
        cd.compile_atom("scaled", source, params={"a": 2, "b": 3}, separable=False)
    source += "const char *check(int64_t n, const double *a) { return NULL; }"
    assert cd.compile_atom("scaled", source, params={"a": 2, "b": 3}, separable=False).value(1) == 3


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("double value(double z, double power) { return z; }", {"params": {"powr": 1}}, "'power'"),
        ("double value(double z, int k) { return z; }", {}, "a `double` for each parameter"),
        (
            "double value(const double *x, int64_t n, double *work) { return 0; }",
            {"separable": False},
            "work=1",
        ),
        ("", {"work": 1}, "separable=False"),
        ("", {"work": -1, "separable": False}, "work"),
        ("", {"libraries": ["m; ls"]}, "libraries"),
    ],
)
def test_slips_are_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        cd.compile_atom("slip", source, **options)


@pytest.mark.parametrize(
    ("argument", "arrays", "work"),
    [
        ("", "double sum[n], count[n]", 0),
        (", double *work", "double *sum = work, *count = work + n", 2),
    ],
)
def test_scratch_space_for_blocks_of_any_length(argument, arrays, work):
    source = POOLING.replace("ARGUMENT", argument).replace("ARRAYS", arrays)
    atom = cd.compile_atom("rising", source, separable=False, work=work)
    for size in 5, 600, 1_500_000:
        x = np.random.default_rng(0).standard_normal(size) + np.linspace(0, 3, size)
        assert_allclose(atom.prox(x), isotonic_regression(x).x, atol=1e-9)
    with pytest.raises(ValueError, match="unlucky"):
        atom.prox(np.zeros(777))


def test_a_library_is_linked_and_found_from_a_pickle(tmp_path, monkeypatch):
    folder = tmp_path / "my libs"
    folder.mkdir()
    (folder / "thrice.h").write_text("double thrice(double);")
    (folder / "thrice.c").write_text("double thrice(double x) { return 3 * x; }")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "thrice.c", "-o", "libthrice.so"], cwd=folder, check=True
    )
    monkeypatch.chdir(tmp_path)
    source = "#include <thrice.h>\ndouble value(double x, double a) { return thrice(a) * x * x; }"
    with pytest.raises(cd.CompileError, match="libraries="):
        cd.compile_atom("linked", source, include_dirs=["my libs"])
    where = {"include_dirs": ["my libs"], "library_dirs": Path("my libs")}
    atom = cd.compile_atom("linked", source, libraries=["thrice"], **where)
    code = "import pickle, sys; assert pickle.load(sys.stdin.buffer)(a=2).gradient(1) == 12"
    env = os.environ | {"CDFRAME_CACHE_DIR": str(tmp_path / "empty")}
    subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(atom), env=env, cwd="/", check=True
    )


def test_cython_has_numpy_and_the_divisions_of_python():
    source = """
    cimport numpy as cnp
    cdef double value(double x) noexcept nogil:
        cdef cnp.int32_t k = <int>x
        return k // 2 + 100 * (x % 4.0) + 1000 * (k % 3)"""
    assert cd.compile_atom("steps", source, language="cython").value(-7) == -4 + 100 + 2000


@pytest.mark.parametrize("variable", ["CFLAGS", "CDFRAME_CFLAGS"])
def test_flags_with_relative_paths_and_unsafe_arithmetic(variable, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("inc").mkdir()
    Path("inc/mine.h").write_text("#define K 3\n")
    monkeypatch.setenv(variable, "-I inc -funsafe-math-optimizations")
    source = "#include <mine.h>\ndouble value(double x) { return K * x * x; }"
    assert cd.compile_atom("scaled", source).value(1) == 3
    assert np.float64(1e-308) / 100 > 0


def test_builds_in_a_process_that_ignores_its_children():
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        with pytest.raises(cd.CompileError, match="line 1"):
            cd.compile_atom("typo", "double value(double x) { return y; }")
        assert cd.compile_atom("orphan", "double value(double x) { return x; }").value(2) == 2
    finally:
        signal.signal(signal.SIGCHLD, before)
