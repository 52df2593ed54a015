"""`check_atom` passes correct atoms as people write them, and catches subtle faults."""

import re
import shlex
import subprocess
import sysconfig

import numpy as np
import pytest

import cdframe as cd

INF = np.inf
BUILT_IN = [name for name, plugin in cd.list_atoms().items() if plugin == "atoms_builtin"]
PARAMETERS = [
    ("box", {"lower": -0.3, "upper": 1.2}),
    ("box", {"lower": [2, -INF, 0.5, 1e8], "upper": [2, -7, INF, 1e8 + 1]}),
    ("elastic_net", {"l1_ratio": [0, 0.3, 1]}),
    ("epsilon_insensitive", {"epsilon": [0, 1e-5, 4e4]}),
    ("huber", {"delta": [1e-6, 0.7, 1e6]}),
    ("pinball", {"tau": [0, 0.3, 1]}),
    ("l1_ball", {"radius": 250}),
    ("l1_ball", {"radius": 0}),
    ("l2_ball", {"radius": [1e-3, 1e-3, 7, 7]}),
    ("sorted_l1", {"weights": [3, 2, 2, 0.5, 0]}),
    ("sorted_l1", {"weights": np.linspace(2, 1, 1000)}),
    ("sparse_group", {"l1_ratio": 0.9}),
    ("sparse_group", {"l1_ratio": 1}),
]

# The last parameter selects a case, so that one compilation serves many.
HUBER = """
#define IF(k, wrong, right) (p[1] == k ? (wrong) : (right))
static double clip(double x, double d) { return x > d ? d : x < -d ? -d : x; }

double value(double x, const double *p) {
    double d = p[0];
    if (p[1] == 1 && x < -7) return NAN;
    if (p[1] == 2 && x > 3 && x < 4) return INFINITY;
    if (p[1] == 3) return log1p(x * x);
    if (p[1] == 4) return x * x / 2 + 1.01 * cos(x);
    if (p[1] == 5) return INFINITY;
    return fabs(x) > d ? d * (fabs(x) - IF(6, 0.499, 0.5) * d) : x * x / 2;
}
double gradient(double x, const double *p) {
    double g = clip(x, IF(10, 1, p[0]));
    if (p[1] == 11 || (p[1] == 12 && x < -p[0]) || (p[1] == 13 && x > 200)) return 0.999 * g;
    if (p[1] == 14 && fabs(x) < p[0]) return 1.001 * g;
    if (p[1] == 15 && x == 0) return NAN;
    return IF(16, g + 1e-5, g);
}
double curvature(double x, const double *p) {
    return fabs(x) > IF(20, 1.1, 1) * p[0] ? IF(21, 1e-3, 0) : IF(22, 1.001, IF(23, NAN, 1));
}
double lipschitz(const double *p) { return IF(30, 0.999, IF(31, NAN, 1)); }
double prox(double x, double step, const double *p) {
    double d = IF(40, 1, IF(41, p[0] * p[0], p[0])), t = IF(42, 1, IF(43, 1.001 * step, step));
    if (p[1] == 44 && x == 0) return NAN;
    if (fabs(x) <= IF(45, d + t, IF(46, 1.001, 1) * d * (1 + t))) return x / (1 + t);
    return x - copysign(t * d, IF(47, 1, x));
}
double prox_conjugate(double y, double step, const double *p) {
    return clip(y / (1 + IF(50, 1.001 * step, step)), IF(51, INFINITY, p[0]));
}
double conjugate(double y, const double *p) {
    if (fabs(y) > IF(60, INFINITY, IF(61, 0.999, IF(62, 1.001, 1))) * p[0]) return INFINITY;
    return IF(63, 0.5005, 0.5) * y * y - IF(64, 1e-4, 0);
}
double conjugate_domain(double y, const double *p) {
    return IF(70, y, clip(y, IF(71, 0.999, IF(72, 1.001, 1)) * p[0]));
}
"""
HUBER_FAULTS = {
    "value is NaN": [1],
    "value is not convex": [2, 3, 4, 6],
    "value is infinite": [5],
    "gradient is wrong": [10, 11, 12, 13, 14, 16],
    "gradient is NaN": [15],
    "curvature is wrong": [20, 21, 22],
    "curvature is NaN": [23],
    "lipschitz is": [30, 31],
    "prox is wrong": [40, 41, 42, 43, 45, 46, 47],
    "prox is NaN": [44],
    "prox_conjugate is wrong": [50, 51],
    "conjugate is wrong": [60, 61, 62, 63, 64],
    "conjugate_domain is wrong": [70, 71, 72],
}

GROUP = """
#define IF(k, wrong, right) (p[1] == k ? (wrong) : (right))
static double length(const double *x, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += x[i] * x[i];
    return sqrt(sum);
}
double value(const double *x, int64_t n, const double *p) {
    return p[0] * length(x, n) - IF(1, n > 1 ? 0.1 * fabs(x[0] - x[1]) : 0, 0);
}
void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    double t = IF(2, 1, IF(3, 1.001, 1) * step) * IF(4, 1, p[0]), norm = length(x, n);
    for (int64_t i = 0; i < IF(5, n - 1, n); i++) {
        double keep = 1 - t / IF(6, fabs(x[i]), norm);
        out[i] = IF(7, x[i] / norm * fmax(norm - t, 0), x[i] * fmax(keep, 0));
        if (p[1] == 8 && i == 5) out[i] *= 0.999;
    }
}
double margin(const double *x, const double *y, int64_t n, const double *p) {
    if (length(x, n) > 0 && p[1] != 9) return 0;
    return IF(10, 1.001, 1) * p[0] - IF(11, fabs(y[0]), length(y, n));
}
"""
GROUP_FAULTS = {
    "value is not convex": [1],
    "prox is wrong": [2, 3, 4, 6, 8],
    "prox is NaN": [5, 7],
    "margin is too large": [9, 10, 11],
}

SOFTMAX = """
#define IF(k, wrong, right) (p[0] == k ? (wrong) : (right))
static double total(const double *x, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += exp(x[i]);
    return sum;
}
double value(const double *x, int64_t n, const double *p) { return log(total(x, n)); }
void gradient(const double *x, int64_t n, const double *p, double *out) {
    for (int64_t i = 0; i < n; i++) out[i] = exp(x[i]) / total(x, n);
    if (p[0] == 1 && n > 2) out[2] *= 1.001;
}
void curvature(const double *x, int64_t n, const double *p, double *out) {
    gradient(x, n, p, out);
    for (int64_t i = 0; i < n; i++) out[i] *= IF(2, 1, 1 - out[i]);
}
double lipschitz(int64_t n, const double *p) { return IF(3, 0.499, 0.5); }
double conjugate(const double *y, int64_t n, const double *p) {
    double sum = 0, entropy = 0;
    for (int64_t i = 0; i < n; i++) {
        if (y[i] < 0) return INFINITY;
        sum += y[i], entropy += y[i] > 0 ? y[i] * log(y[i]) : 0;
    }
    return sum == 1 || p[0] == 4 ? entropy : INFINITY;
}
"""
SOFTMAX_FAULTS = {
    "gradient is wrong": [1],
    "curvature is wrong": [2],
    "lipschitz is too small": [3],
    "conjugate is wrong": [4],
}

# Each set: a test of membership, with the tolerance p[1], and a textbook projection.
SETS = """
enum { BALL, SIMPLEX, CENTRED, HALF_SPACE, SPHERE, SMALL_BALL, LARGE_BALL, PLANE, RESCALED };
double value(const double *x, int64_t n, const double *p) {
    double sum = 0, squares = 0, least = 0, miss;
    for (int64_t i = 0; i < n; i++) sum += x[i], squares += x[i] * x[i], least = fmin(least, x[i]);
    switch ((int)p[0]) {
    case SIMPLEX: case PLANE: case RESCALED: miss = fmax(-least, fabs(sum - 1)); break;
    case CENTRED: miss = fabs(sum); break;
    case HALF_SPACE: miss = sum - 3; break;
    case SPHERE: miss = fabs(sqrt(squares) - 2); break;
    default: miss = sqrt(squares) - 2;
    }
    return miss <= p[1] ? 0 : INFINITY;
}
void prox(const double *x, int64_t n, double step, const double *p, double *out) {
    double sum = 0, squares = 0, shift = -INFINITY, positive = 0;
    for (int64_t i = 0; i < n; i++) {
        double above = 0, count = 0;
        for (int64_t j = 0; j < n; j++) if (x[j] >= x[i]) above += x[j], count++;
        shift = fmax(shift, (above - 1) / count);
        sum += x[i], squares += x[i] * x[i], positive += fmax(x[i], 0);
    }
    double norm = sqrt(squares), r = p[0] == SMALL_BALL ? 1.998 : p[0] == LARGE_BALL ? 2.002 : 2;
    for (int64_t i = 0; i < n; i++) switch ((int)p[0]) {
        case SIMPLEX: out[i] = fmax(x[i] - shift, 0); break;
        case PLANE: out[i] = x[i] - (sum - 1) / n; break;
        case RESCALED: out[i] = positive > 0 ? fmax(x[i], 0) / positive : 1.0 / n; break;
        case CENTRED: out[i] = x[i] - sum / n; break;
        case HALF_SPACE: out[i] = x[i] - fmax(sum - 3, 0) / n; break;
        case SPHERE: out[i] = norm > 0 ? x[i] * r / norm : r * (i == 0); break;
        default: out[i] = norm > r ? x[i] * r / norm : x[i];
    }
}
"""

# Correct atoms with a parameter a: the value, the gradient and, unless NAN, the curvature.
LOSSES = {
    "naive logistic": ("log(1 + exp(a * x))", "a * exp(a * x) / (1 + exp(a * x))", "NAN"),
    "softplus": ("log(1 + exp(x)) - x", "-1 + 1 / (1 + exp(-x))", "exp(x) / pow(1 + exp(x), 2)"),
    "log-cosh": ("a * log(cosh(x / a))", "tanh(x / a)", "(1 - pow(tanh(x / a), 2)) / a"),
    "pseudo-Huber": (
        "a * a * (sqrt(1 + x * x / (a * a)) - 1)",
        "x / sqrt(1 + x * x / (a * a))",
        "pow(1 + x * x / (a * a), -1.5)",
    ),
    "fair": ("a * a * (fabs(x) / a - log(1 + fabs(x) / a))", "x / (1 + fabs(x) / a)", "NAN"),
    "linex": ("exp(a * x) - a * x - 1", "a * exp(a * x) - a", "a * a * exp(a * x)"),
    "smooth hinge": ("(x + sqrt(x * x + a)) / 2", "(1 + x / sqrt(x * x + a)) / 2", "NAN"),
    "difference": ("(x * x - pow(fmax(fabs(x) - a, 0), 2)) / 2", "fmax(-a, fmin(x, a))", "NAN"),
    "expanded": ("x * x - 2 * a * x + a * a", "2 * x - 2 * a", "2"),
    "power": ("pow(fabs(x), 1.5)", "copysign(1.5 * sqrt(fabs(x)), x)", "0.75 / sqrt(fabs(x))"),
    "steep": ("pow(x, 20)", "20 * pow(x, 19)", "380 * pow(x, 18)"),
    "kink": ("fabs(x - a)", "x >= a ? 1 : -1", "0"),
    "barrier": ("fabs(x) < a ? -log(a * a - x * x) : INFINITY", "2 * x / (a * a - x * x)", "NAN"),
    "root": ("x < 0 ? INFINITY : -sqrt(x)", "-0.5 / sqrt(x)", "0.25 / (x * sqrt(x))"),
    "Kullback-Leibler": (
        "x > 0 ? x * log(x / a) - x + a : x ? INFINITY : a",
        "log(x / a)",
        "1 / x",
    ),
    "far domain": ("x > 100 + a ? 1 / (x - 100 - a) : INFINITY", "-pow(x - 100 - a, -2)", "NAN"),
}
# The value and the prox, with step t.
PENALTIES = {
    "barrier": ("x > 0 ? -a * log(x) : INFINITY", "(x + sqrt(x * x + 4 * a * t)) / 2"),
    "cube": (
        "a * pow(fabs(x), 3)",
        "copysign(sqrt(1 + 12 * a * t * fabs(x)) - 1, x) / (6 * a * t)",
    ),
    "point": ("x == a ? 0 : INFINITY", "a"),
    "capped": ("fabs(x) <= a ? fabs(x) : INFINITY", "copysign(fmin(fmax(fabs(x) - t, 0), a), x)"),
    "shifted": ("fabs(x - a)", "x + fmax(-t, fmin(a - x, t))"),
    "loose": ("x >= -1e-6 ? a * x : INFINITY", "fmax(x - a * t, 0)"),
    "bisection": ("a * fabs(x) + pow(x, 4)", "bisect(x, t, a)"),
}
BISECT = """
static double bisect(double x, double t, double a) {
    double low = -fabs(x) - 1, high = fabs(x) + 2;
    while (high - low > 1e-10 * (1 + fabs(low))) {
        double z = (low + high) / 2;
        if (z + t * (copysign(a, z) + 4 * z * z * z) > x) high = z; else low = z;
    }
    return low;
}
"""
# It ignores the stride of the parameters.
LOOP = """
#include "cdframe_atom.h"

static void value(const cdframe_run *run, const double *x, double *out) {
    for (int64_t k = 0; k < run->count; k++) out[k] = run->params[0] * x[k] * x[k];
}
static const cdframe_param params[] = {{"a", 2}, {0}};
const cdframe_atom cdframe_atom_loop = {1, 1, .name = "loop", .params = params, .value = value};
"""


def switch(name, formulas, arguments="double x"):
    cases = "".join(f"case {k}: return {formula};\n" for k, formula in enumerate(formulas))
    body = f"double a = p[0]; switch ((int)p[1]) {{ {cases} }} return NAN;"
    return f"double {name}({arguments}, const double *p) {{ {body} }}\n"


def cases(faults):
    return [(case, message) for message, numbers in faults.items() for case in numbers]


def build(name, source, **options):
    options.setdefault("params", {"a": 1.0, "case": -1})
    return cd.compile_atom(f"checked_{name}", source, **options)


@pytest.fixture(scope="module")
def huber():
    return build("huber", HUBER)


@pytest.fixture(scope="module")
def group():
    return build("group", GROUP, separable=False, traits=["homogeneous"])


@pytest.fixture(scope="module")
def softmax():
    return build("softmax", SOFTMAX, separable=False, params={"case": -1})


@pytest.fixture(scope="module")
def sets():
    params = {"case": -1, "tolerance": 1}
    return build("sets", SETS, separable=False, params=params, traits=["indicator"])


@pytest.fixture(scope="module")
def losses():
    values, gradients, curvatures = zip(*LOSSES.values(), strict=True)
    first = switch("value", values) + switch("gradient", gradients)
    return build("first", first), build("second", first + switch("curvature", curvatures))


@pytest.fixture(scope="module")
def penalties():
    values, proxes = zip(*PENALTIES.values(), strict=True)
    source = BISECT + switch("value", values) + switch("prox", proxes, "double x, double t")
    return build("penalties", source)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_atom_passes(name):
    assert cd.check_atom(name) is None


@pytest.mark.parametrize(("name", "params"), PARAMETERS, ids=[name for name, _ in PARAMETERS])
def test_built_in_atom_passes_with_other_parameters(name, params):
    cd.check_atom(getattr(cd.atoms, name)(**params))


@pytest.mark.parametrize("name", LOSSES)
def test_textbook_loss_passes(losses, name):
    atom = losses[LOSSES[name][2] != "NAN"]
    cd.check_atom(atom(a=[0.01, 1.5, 300], case=list(LOSSES).index(name)))


@pytest.mark.parametrize("name", PENALTIES)
def test_textbook_penalty_passes(penalties, name):
    cd.check_atom(penalties(a=[0.01, 1.5, 300], case=list(PENALTIES).index(name)))


@pytest.mark.parametrize("tolerance", [0, 1e-9])
@pytest.mark.parametrize("case", range(4), ids=["ball", "simplex", "centred", "half-space"])
def test_textbook_projection_passes(sets, case, tolerance):
    cd.check_atom(sets(case=case, tolerance=tolerance))


def test_sources_of_the_faults_pass_without_them(huber, group, softmax):
    for atom in (huber, huber(a=[0.01, 40]), group, softmax):
        cd.check_atom(atom(case=0))


@pytest.mark.parametrize(("case", "message"), cases(HUBER_FAULTS))
def test_elementwise_fault(huber, case, message):
    with pytest.raises(cd.AtomError, match=f": {message}"):
        cd.check_atom(huber(a=1.7, case=case))


@pytest.mark.parametrize(("case", "message"), cases(GROUP_FAULTS))
def test_fault_in_a_block_penalty(group, case, message):
    with pytest.raises(cd.AtomError, match=rf"on a block of \d: {message}"):
        cd.check_atom(group(a=1.7, case=case))


@pytest.mark.parametrize(("case", "message"), cases(SOFTMAX_FAULTS))
def test_fault_in_a_block_loss(softmax, case, message):
    with pytest.raises(cd.AtomError, match=f": {message}"):
        cd.check_atom(softmax(case=case))


@pytest.mark.parametrize("case", range(4, 9))
@pytest.mark.parametrize("tolerance", [0, 1e-12])
def test_fault_in_a_set(sets, case, tolerance):
    with pytest.raises(cd.AtomError, match="not convex" if case == 4 else "prox is wrong"):
        cd.check_atom(sets(case=case, tolerance=tolerance))


@pytest.mark.parametrize("case", [10, 40, 41])
def test_slip_that_a_parameter_of_one_hides(huber, case):
    with pytest.raises(cd.AtomError, match=r"a=0\.75.*is wrong.*passes with a=1\)"):
        cd.check_atom(huber(case=case))


def test_slip_at_one_entry(huber):
    with pytest.raises(cd.AtomError, match=r"a=2, case=40"):
        cd.check_atom(huber(a=np.where(np.arange(10_000) == 77, 2, 1), case=40))


def test_trait_must_hold():
    values = ["x * x", "0", "x < 0 ? INFINITY : 0", "fabs(x)", "1e-3 * x"]
    source = (
        switch("value", values) + "double prox(double x, double t, const double *p) { return x; }"
    )
    atom = build("traits", source, traits=["quadratic", "indicator", "homogeneous"])
    cd.check_atom(atom(case=1))
    for case, trait in [(0, "indicator"), (2, "quadratic"), (3, "quadratic"), (4, "indicator")]:
        with pytest.raises(cd.AtomError, match=f"the trait {trait} is false"):
            cd.check_atom(atom(case=case))

    values = ["x < 0 ? INFINITY : x", "pow(fabs(x), 1.001)", "fmax(x, -0.999 * x)"]
    source = source.replace(source.partition("double prox")[0], switch("value", values))
    atom = build("traits", source, traits=["finite", "homogeneous", "radial"])
    for case, trait in enumerate(["finite", "homogeneous", "radial"]):
        with pytest.raises(cd.AtomError, match=f"the trait {trait} is false"):
            cd.check_atom(atom(case=case))

    atom = build("traits", source.replace("-0.999", "0.5"), traits=["nonnegative"])
    with pytest.raises(cd.AtomError, match="the trait nonnegative is false"):
        cd.check_atom(atom(case=2))


def test_curvature_is_judged_only_where_the_gradient_is_smooth():
    source = """
    double value(double x, double a) { return x * x + a * fabs(x); }
    double gradient(double x, double a) { return 2 * x + a * ((x > 0) - (x < 0)); }
    double curvature(double x, double k) { return x ? 2 : k == 1 ? NAN : k == 2 ? INFINITY : 0; }"""
    atom = cd.compile_atom("special_case", source)
    for k, message in (1, "NaN"), (2, "infinite"), (3, "wrong"):
        cd.check_atom(atom(a=3, k=k))
        with pytest.raises(cd.AtomError, match=f"curvature is {message} at 0"):
            cd.check_atom(atom(a=0, k=k))


def test_large_terms_may_cancel():
    values = ["a * a * (cosh(x / a) - 1)", "fabs(x) < 1 ? a * a * (1 - cos(x)) : INFINITY"]
    atom = build("cancelling", switch("value", values))
    for case in range(len(values)):
        cd.check_atom(atom(a=300, case=case), seed=1)


def test_loop_written_by_hand(tmp_path, monkeypatch):
    (tmp_path / "loop.c").write_text(LOOP)
    compiler = shlex.split(sysconfig.get_config_var("CC") or "cc")
    target = "loop_library" + sysconfig.get_config_var("EXT_SUFFIX")
    flags = ["-shared", "-fPIC", "-I", cd.get_include(), "loop.c", "-o", target]
    subprocess.run(compiler + flags, cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    [atom] = cd.load_atoms("loop_library", ["loop"])
    cd.check_atom(atom)
    with pytest.raises(cd.AtomError, match="in a run of several pieces"):
        cd.check_atom(atom(a=[2, 3]))


def test_message_shows_a_point_where_it_fails(huber):
    messages = set()
    for _ in range(2):
        with pytest.raises(cd.AtomError) as caught:
            cd.check_atom(huber(a=2, case=12))
        messages.add(str(caught.value))
    [message] = messages
    x, given = map(float, re.search(r"wrong at (\S+), where it gives (\S+):", message).groups())
    assert message.startswith("checked_huber(a=2, case=12): gradient")
    assert x < -2 and given == -1.998


def test_sizes(group):
    cd.check_atom(group(a=2, case=8), sizes=[1, 5])
    with pytest.raises(cd.AtomError, match="block of 40"):
        cd.check_atom(group(a=2, case=2), sizes=[40])


def test_bad_arguments():
    with pytest.raises(ValueError, match="did you mean 'huber'"):
        cd.check_atom("hubre")
    with pytest.raises(TypeError, match="atom must be"):
        cd.check_atom(abs)
    with pytest.raises(TypeError, match="sizes"):
        cd.check_atom("norm2", sizes=3)
    with pytest.raises(ValueError, match="sizes"):
        cd.check_atom("norm2", sizes=[0])
    with pytest.raises(ValueError, match="seed"):
        cd.check_atom("norm2", seed=-1)
