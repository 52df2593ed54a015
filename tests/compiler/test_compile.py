"""What `compile_atom` accepts, what it makes of it, and how it reports faults."""

import codecs
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cdframe as cd
from cdframe.atoms import _registry
from cdframe.compiler._operations import OPERATIONS
from cdframe.compiler._source import read_source

BUILT_IN = Path(__file__).parents[2] / "atoms_builtin"
X = np.array([-3.0, -0.5, 0.0, 0.25, 2.0])
PARABOLA = """\
/* a·x², écrit à la main */
double value(double x, const double *p) { return p[0] * x * x; }
double gradient(double x, const double *p) { return 2 * p[0] * x; }
"""
AWKWARD = r"""
#include <float.h>
// double prox(double x, double step, const double *p) { return 0; }
/* double conjugate(double y, const double *p) { return 0; } */
#if 0
double curvature(double x, const double *p) { return 0; }
#endif
#define out 2
#define SCALAR(name) double name(double x, const double p[])
static const char *note = "} double margin(x) {", brace = '{';
struct pair { double (*check)(double); };
inline __attribute__((noinline)) double twice(double x) { return out * x; }
double y_one(double x) { return x; }
static inline double
value(const double x, const double *restrict p)
{
    return p[0] * x * x + p[1] * y_one(x) + p[2];
}
SCALAR(gradient) { return p[0] * twice(x) + p[1]; }
"""
# w·x² with every operation. The block form's w is per entry.
CYTHON = """
    # cython: overflowcheck=False
    from libc.math cimport fabs
    include "half.pxi"
    cdef extern from "twice.h":
        double twice(double) nogil

    cdef double value(double x, const double* p) noexcept nogil:
        return p[0] * x**2
    cdef inline double gradient(double x, const double* p) nogil:
        return twice(p[0] * x)
    cdef double curvature(double x, const double* p) noexcept nogil:
        return p[0] / half
    cdef double prox(double x, double step, const double* p) noexcept nogil:
        return x / (1 + 2 * step * p[0])
    cdef double prox_conjugate(double y, double step, const double* p) noexcept nogil:
        return y / (1 + half * step / p[0])
    cdef double conjugate(double y, const double* p) noexcept nogil:
        return pow(fabs(y) * half, 2) / p[0]
    cdef double conjugate_domain(double y, const double* p) noexcept nogil:
        return y
    cdef double lipschitz(const double* p) noexcept nogil:
        return 2 * p[0]
    cdef double margin(double x, double y, const double* p) noexcept nogil:
        return 0
    cdef const char* check(const double* p) noexcept nogil:
        if p[0] <= 0:
            return "w must be positive"
        return NULL
"""
CYTHON_BLOCK = '''
"""
cdef double conjugate(const double* y, int64_t n, const double* p) noexcept nogil:
"""
# cdef void curvature(
cdef double value(const double* x, int64_t n, const double* p) noexcept nogil:
    total = 0.0
    for i in range(n):
        total += p[i] * x[i] ** 2
    return total
cdef void gradient(const double* x, int64_t n, const double* p, double* out) noexcept nogil:
    for i in range(n):
        out[i] = 2 * p[i] * x[i]
cdef void prox(const double* x, int64_t n, double step, const double* p, double* out) nogil:
    for i in range(n):
        out[i] = x[i] / (1 + 2 * step * p[i])
cdef double margin(const double* x, const double* y, int64_t n, const double* p) noexcept nogil:
    return 0
cdef const char* check(int64_t n, const double* p) noexcept nogil:
    return NULL
'''
C_BLOCK = """
#define EACH for (int64_t i = 0; i < n; i++)
typedef const double *In;
double value(In x, int64_t n, In p) { double s = 0; EACH s += p[i] * x[i] * x[i]; return s; }
void gradient(In x, int64_t n, In p, double *out) { EACH out[i] = 2 * p[i] * x[i]; }
void curvature(In x, int64_t n, In p, double *out) { EACH out[i] = 2 * p[i]; }
void prox(In x, int64_t n, double t, In p, double *out) { EACH out[i] = x[i] / (1 + 2 * t * p[i]); }
void prox_conjugate(In y, int64_t n, double t, In p, double *out) {
    EACH out[i] = y[i] / (1 + t / 2 / p[i]);
}
double conjugate(In y, int64_t n, In p) {
    double s = 0; EACH s += y[i] * y[i] / p[i]; return s / 4;
}
void conjugate_domain(In y, int64_t n, In p, double *out) { EACH out[i] = y[i]; }
double lipschitz(int64_t n, In p) { double top = 0; EACH top = fmax(top, 2 * p[i]); return top; }
double margin(In x, In y, int64_t n, In p) { return 0; }
void hessian_product(In x, In v, int64_t n, In p, double *out) { EACH out[i] = 2 * p[i] * v[i]; }
const char *check(int64_t n, In p) { return NULL; }
"""


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(_registry, "REGISTRY", _registry.Registry())


def parabola(a=1.0, name="parabola"):
    return cd.compile_atom(name, source=PARABOLA, params={"a": a})


def assert_weighted_square(atom, w):
    assert atom.value(X) == pytest.approx(np.sum(w * X**2))
    assert_allclose(atom.gradient(X), 2 * w * X)
    assert_allclose(atom.prox(X, 0.3), X / (1 + 0.6 * w))
    assert atom.conjugate(X) == pytest.approx(np.sum(X**2 / w) / 4)


def test_defaults_are_scalars_arrays_or_absent():
    w = np.arange(1.0, 6.0)
    assert_weighted_square(parabola(3), 3)
    assert_weighted_square(parabola(w), w)
    assert_weighted_square(parabola(w)(a=2), 2)
    assert_weighted_square(parabola(None)(a=w), w)
    with pytest.raises(ValueError, match="needs a value for a"):
        parabola(None).value(X)
    assert parabola(1)._definition is parabola(w)._definition


@pytest.mark.parametrize("compiler", ["gcc", pytest.param("clang", marks=pytest.mark.slow)])
def test_only_real_definitions_count(compiler, monkeypatch):
    if not shutil.which(compiler):
        pytest.skip(f"no {compiler}")
    monkeypatch.setenv("CC", compiler)
    params = {"ϵ": 2, "lambda": 3, "NAN": 4}
    atom = cd.compile_atom("int", AWKWARD, params=params, lipschitz=7, traits=["finite"])
    assert atom._definition.operations == {"value", "gradient", "lipschitz"}
    assert atom._definition.traits == {"finite"}
    assert atom._over(1).lipschitz() == 7
    assert atom.name == "int"
    assert atom(ϵ=1).value(2) == 14
    assert atom.gradient(2) == 11


def test_a_built_in_atom_compiles_without_its_last_macro():
    text = (BUILT_IN / "huber.c").read_text("utf-8").partition("CDFRAME_ELEMENTWISE_ATOM")[0]
    mine, theirs = cd.compile_atom("mine", text, params={"delta": 1}), cd.atoms.huber
    assert mine._definition.operations == theirs._definition.operations
    assert_allclose(mine.prox(X), theirs.prox(X))
    with pytest.raises(ValueError, match="delta must be positive"):
        mine(delta=-1)
    with pytest.raises(cd.CompileError, match=r"huber\.c, line \d+: .* remove it"):
        cd.compile_atom("mine", BUILT_IN / "huber.c")


def test_c_block_atom_with_every_operation():
    atom = cd.compile_atom("block", C_BLOCK, params={"w": 2}, separable=False)
    assert atom._definition.operations == set(OPERATIONS)
    assert not atom.elementwise
    assert_weighted_square(atom, 2)
    assert_weighted_square(atom(w=X + 4), X + 4)


def test_cython_atom_with_every_operation_and_local_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("half.pxi").write_text("cdef double half = 1 / 2\n")
    Path("twice.h").write_text("static double twice(double x) { return 2 * x; }\n")
    atom = cd.compile_atom("entry", CYTHON, params={"w": 2}, language="cython")
    assert atom._definition.operations == set(OPERATIONS) - {"hessian_product"}
    assert_weighted_square(atom, 2)
    assert_weighted_square(pickle.loads(pickle.dumps(atom(w=X + 4))), X + 4)
    with pytest.raises(ValueError, match="w must be positive"):
        atom(w=0)
    assert_allclose(cd.solve(cd.Problem(f=atom, Af=np.eye(5), bf=X)).x, X, atol=1e-6)


@pytest.mark.slow
def test_cython_block_atom():
    options = {"language": "cython", "separable": False, "lipschitz": 12, "traits": "quadratic"}
    atom = cd.compile_atom("block", CYTHON_BLOCK, params={"w": X + 4}, **options)
    assert set(OPERATIONS) - atom._definition.operations == {
        "curvature",
        "conjugate",
        "prox_conjugate",
        "conjugate_domain",
        "hessian_product",
    }
    assert atom._definition.traits == {"quadratic", "finite"}
    assert_weighted_square(atom, X + 4)


def test_fast_math_in_the_environment_is_overruled(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-ffast-math -DLEVEL=5")
    source = "double value(double x, const double *p) { return isnan(x / x) ? LEVEL : 0; }"
    assert cd.compile_atom("strict", source).value(0) == 5
    assert np.float64(1e-308) / 1e4 > 0  # loading did not turn on flushing to zero


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "latin-1": lambda text: text.encode("latin-1"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_files_as_people_save_them(saved, tmp_path):
    folder = tmp_path / "mes données; $(x) 'é'"
    folder.mkdir()
    (folder / "en tête.h").write_bytes(SAVED[saved](PARABOLA))
    (folder / 'a "b".c').write_bytes(SAVED[saved]('#include "en tête.h" // ça\n'))
    assert read_source(folder / "en tête.h", "c")[0].text == PARABOLA
    assert_weighted_square(cd.compile_atom("saved", folder / 'a "b".c', params={"a": 2}), 2)


VALUE = "double value(double x, const double *p)"
FAULTS = {
    "syntax": (f"{VALUE} {{\n return x +* 2;\n}}", 2, "return x +* 2;"),
    "signature": ("\nint value(double x) { return x; }", 2, f"must be `{VALUE}`"),
    "undeclared": (f"{VALUE} {{\n return abs(x); }}", 2, "use fabs"),
    "undefined": (f"double nope(double);\n{VALUE} {{ return nope(x); }}", 2, "never defined"),
    "no return": (f"{VALUE} {{ x * x; }}", 1, "x * x;"),
    "stray bracket": (f"double h(double x) {{ return (x; }}\n{VALUE} {{ return x; }}", 1, "(x;"),
    "missing header": (f'\n#include "nope.h"\n{VALUE} {{ return x; }}', 2, '#include "nope.h"'),
    "cython name": (f"cdef {VALUE} noexcept nogil:\n    return nope(x)", 2, "return nope(x)"),
    "cython signature": ("\ndef value(x, p):\n    return x", 2, f"must be `cdef {VALUE}"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_errors_show_the_users_line(fault):
    source, line, shown = FAULTS[fault]
    with pytest.raises(cd.CompileError) as caught:
        cd.compile_atom("faulty", source, language="cython" if "cython" in fault else "c")
    message = str(caught.value)
    assert f"source, line {line}: " in message
    assert source.split("\n")[line - 1].strip() in message
    assert shown in message
    assert "cdframe_" not in message
    assert "faulty" not in cd.list_atoms()


def test_an_error_in_a_header_names_it(tmp_path):
    (tmp_path / "main.c").write_text(f'#include "part.h"\n{VALUE} {{ return x; }}')
    (tmp_path / "part.h").write_text("\n\n#error not finished")
    with pytest.raises(cd.CompileError, match=r"part\.h, line 3: .*\n +#error not finished"):
        cd.compile_atom("faulty", tmp_path / "main.c")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("", {}, "must define `double value"),
        ("fair.c", {}, "pathlib.Path"),
        (CYTHON_BLOCK.split('"""')[2], {}, "language='cython'"),
        (PARABOLA, {"language": "cython"}, "language='c'"),
        (C_BLOCK, {"lipschitz": 1}, "keep one"),
    ],
)
def test_mistaken_sources(source, options, message):
    with pytest.raises(cd.CompileError, match=message):
        cd.compile_atom("faulty", source, **options)


@pytest.mark.parametrize("name", ["", "a b", "1a", "../up", "a;b", 'a", 0}', "a\n", "a\0", "$(a)"])
def test_names_must_be_identifiers(name):
    with pytest.raises(ValueError, match="name must be an identifier"):
        cd.compile_atom(name, PARABOLA)
    with pytest.raises(ValueError, match="params must be an identifier"):
        cd.compile_atom("fine", PARABOLA, params={name: 1})
    state = parabola().__getstate__()
    state["origin"] = state["origin"] | {"name": name}
    with pytest.raises(ValueError, match="name must be an identifier"):
        cd.Atom.__new__(cd.Atom).__setstate__(state)


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("name", 3),
        ("name", "λ"),
        ("source", b"double"),
        ("params", ["a"]),
        ("params", {1: 2}),
        ("params", {"a": "1"}),
        ("params", {"a": np.nan}),
        ("language", "rust"),
        ("separable", "no"),
        ("lipschitz", -1),
        pytest.param("lipschitz", 10**400, id="lipschitz-huge"),
        ("lipschitz", np.nan),
        ("lipschitz", "p[0]"),
        ("traits", ["convex"]),
        ("traits", 1),
    ],
)
def test_bad_arguments_are_named(argument, value):
    with pytest.raises((TypeError, ValueError), match=argument):
        cd.compile_atom(**{"name": "fine", "source": PARABOLA, argument: value})


@pytest.mark.parametrize("discovered", [False, True])
def test_the_name_refers_to_the_latest_definition(discovered):
    if discovered:
        cd.list_atoms()
    old = parabola(1)
    assert cd.atoms.parabola == old
    assert cd.list_atoms()["parabola"] == "compile_atom"
    problem = cd.Problem(f="parabola", Af=[[1.0]], q=-4)
    new = cd.compile_atom("parabola", PARABOLA.replace("p[0]", "2"))
    assert pickle.loads(pickle.dumps(old)) == old
    assert cd.atoms.parabola == new
    assert cd.solve(problem).x == pytest.approx(2)
    assert cd.solve(cd.Problem(f="parabola", Af=[[1.0]], q=-4)).x == pytest.approx(1)


@pytest.mark.parametrize("discovered", [False, True])
def test_a_plugin_keeps_its_name(discovered):
    if discovered:
        cd.list_atoms()
    for a in (3, 4):
        with pytest.warns(RuntimeWarning, match="stays with 'atoms_builtin'"):
            mine = parabola(a, "square")
            assert cd.atoms.square.value(1) == 1
        assert cd.Problem(f="compile_atom.square", Af=[[1.0]]).objective([1]) == mine.value(1) == a


def test_a_later_plugin_does_not_take_the_name():
    mine = parabola(2)

    class Plugin:
        @cd.hookimpl
        def cdframe_atoms(self):
            return [mine(a=3)]

    with pytest.warns(RuntimeWarning, match="stays with 'compile_atom'"):
        cd.register_plugin(Plugin())
    assert cd.atoms.parabola == mine
