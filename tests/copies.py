"""The built-in atoms as users write them: the fewest functions, textbook formulas, no traits."""

from functools import cache

import cdframe as cd

_ENTRY = {
    "value": "double value(double x, const double *p)",
    "gradient": "double gradient(double x, const double *p)",
    "prox": "double prox(double x, double t, const double *p)",
}
_BLOCK = {
    "value": "double value(const double *x, int64_t n, const double *p)",
    "gradient": "void gradient(const double *x, int64_t n, const double *p, double *out)",
    "prox": "void prox(const double *x, int64_t n, double t, const double *p, double *out)",
}
_HELPERS = """
#define EACH for (int64_t i = 0; i < n; i++)
#define SUM(term) ({ double sum = 0; EACH sum += term; sum; })
#define MAX(term) ({ double top = -INFINITY; EACH top = fmax(top, term); top; })
/* The root in c of a falling function. */
#define ROOT(function, from, to) ({ double low = from, high = to; \\
    for (int k = 0; k < 100; k++) { double c = (low + high) / 2; \\
        if (function > 0) low = c; else high = c; } high; })
#define SOFT(x, t) copysign(fmax(fabs(x) - (t), 0), x)
#define NORM(term) sqrt(SUM((term) * (term)))
static inline double omega(double z) { /* w + log w = z */
    double w = z > 1 ? z : exp(z);
    for (int k = 0; k < 8 && w > 1e-100; k++) w *= (1 + z - log(w)) / (1 + w);
    return w;
}
static inline void by_size(const double *x, int64_t n, int *order) {
    EACH {
        int j = i;
        for (; j > 0 && fabs(x[order[j - 1]]) < fabs(x[i]); j--) order[j] = order[j - 1];
        order[j] = i;
    }
}
"""

# The value, and then the gradient, the prox or both. Each of the two makes a copy of its own.
_ELEMENTWISE = {
    "abs": ("fabs(x)", None, "SOFT(x, t)"),
    "box": ("x < p[0] || x > p[1] ? INFINITY : 0", None, "fmin(fmax(x, p[0]), p[1])"),
    "box_zero_one": ("x < 0 || x > 1 ? INFINITY : 0", None, "fmin(fmax(x, 0), 1)"),
    "elastic_net": (
        "p[0] * fabs(x) + (1 - p[0]) * x * x / 2",
        None,
        "SOFT(x, t * p[0]) / (1 + t * (1 - p[0]))",
    ),
    "entropy": ("x < 0 ? INFINITY : x == 0 ? 0 : x * log(x)", "log(x) + 1", None),
    "epsilon_insensitive": (
        "fmax(fabs(x) - p[0], 0)",
        None,
        "fabs(x) < p[0] ? x : copysign(fmax(fabs(x) - t, p[0]), x)",
    ),
    "eq_const": ("x == 0 ? 0 : INFINITY", None, "0"),
    "exp": ("exp(x)", "exp(x)", None),
    "huber": (
        "fabs(x) < p[0] ? x * x / 2 : p[0] * (fabs(x) - p[0] / 2)",
        "fmin(fmax(x, -p[0]), p[0])",
        "x - t * x / fmax(fabs(x) / p[0], 1 + t)",
    ),
    "ineq_const": ("x < 0 ? INFINITY : 0", None, "fmax(x, 0)"),
    "linear": ("x", "1", "x - t"),
    "log1pexp": ("log(1 + exp(x))", "exp(x) / (1 + exp(x))", None),
    "max0x": ("fmax(x, 0)", None, "x - fmin(fmax(x, 0), t)"),
    "neg_log": ("x > 0 ? -log(x) : INFINITY", "-1 / x", "(x + sqrt(x * x + 4 * t)) / 2"),
    "nonneg_abs": ("x < 0 ? INFINITY : x", None, "fmax(x - t, 0)"),
    "pinball": (
        "fmax(p[0] * x, (p[0] - 1) * x)",
        None,
        "x - fmin(fmax(x, t * (p[0] - 1)), t * p[0])",
    ),
    "square": ("x * x", "2 * x", "x / (1 + 2 * t)"),
    "squared_hinge": ("pow(fmax(x, 0), 2)", "2 * fmax(x, 0)", "x < 0 ? x : x / (1 + 2 * t)"),
    "zero": ("0", "0", "x"),
}
_L1_LEVEL = "double level = ROOT(SUM(fmax(fabs(x[i]) - c, 0)) - {}, 0, MAX(fabs(x[i])));"
_BLOCKS = {
    "l1_ball": (
        "return SUM(fabs(x[i])) > p[0] * (1 + 1e-12) ? INFINITY : 0;",
        None,
        _L1_LEVEL.format("p[0]") + "EACH out[i] = SOFT(x[i], SUM(fabs(x[i])) > p[0] ? level : 0);",
    ),
    "l2_ball": (
        "return NORM(x[i]) > p[0] * (1 + 1e-12) ? INFINITY : 0;",
        None,
        "double size = NORM(x[i]); EACH out[i] = x[i] / fmax(size / p[0], 1);",
    ),
    "logsumexp": (
        "return log(SUM(exp(x[i])));",
        "double total = SUM(exp(x[i])); EACH out[i] = exp(x[i]) / total;",
        """double top = MAX(x[i]);
        double level = ROOT(SUM(omega(x[i] - c + log(t))) - t, top - t, top + log(n));
        EACH out[i] = x[i] - omega(x[i] - level + log(t));""",
    ),
    "norm2": (
        "return NORM(x[i]);",
        None,
        "double size = NORM(x[i]); EACH out[i] = size > t ? x[i] * (1 - t / size) : 0;",
    ),
    "norm_inf": (
        "return MAX(fabs(x[i]));",
        None,
        _L1_LEVEL.format("t")
        + "EACH out[i] = SUM(fabs(x[i])) > t ? fmin(fmax(x[i], -level), level) : 0;",
    ),
    "second_order_cone": (
        "return NORM(i ? x[i] : 0) > x[0] * (1 + 1e-12) ? INFINITY : 0;",
        None,
        """double size = NORM(i ? x[i] : 0), mean = (x[0] + size) / 2;
        EACH out[i] = size <= x[0] ? x[i] : size <= -x[0] ? 0 : i ? mean * x[i] / size : mean;""",
    ),
    "simplex": (
        "return MAX(-x[i]) > 0 || fabs(SUM(x[i]) - 1) > 1e-11 ? INFINITY : 0;",
        None,
        """double top = MAX(x[i]), level = ROOT(SUM(fmax(x[i] - c, 0)) - 1, top - 1, top);
        EACH out[i] = fmax(x[i] - level, 0);""",
    ),
    "sorted_l1": (
        "int order[64]; by_size(x, n, order); return SUM(p[i] * fabs(x[order[i]]));",
        None,
        """int order[64]; by_size(x, n, order);
        EACH { /* the min-max formula of isotonic regression */
            double least = INFINITY;
            for (int a = 0; a <= i; a++) {
                double most = -INFINITY, sum = 0;
                for (int b = a; b < n; b++) {
                    sum += fabs(x[order[b]]) - t * p[b];
                    if (b >= i) most = fmax(most, sum / (b - a + 1));
                }
                least = fmin(least, most);
            }
            out[order[i]] = copysign(fmax(least, 0), x[order[i]]);
        }""",
    ),
    "sparse_group": (
        "return p[0] * SUM(fabs(x[i])) + (1 - p[0]) * NORM(x[i]);",
        None,
        """double size = NORM(SOFT(x[i], t * p[0])), cut = t * (1 - p[0]);
        EACH out[i] = size > cut ? SOFT(x[i], t * p[0]) * (1 - cut / size) : 0;""",
    ),
    "tv1d": (
        "return SUM(i ? fabs(x[i] - x[i - 1]) : 0);",
        None,
        """EACH { /* its min-max formula, over nested intervals around i */
            out[i] = INFINITY;
            for (int a = 0; a <= i; a++) for (int b = i; b < n; b++) {
                double most = -INFINITY;
                for (int c = a; c <= i; c++) for (int d = i; d <= b; d++) {
                    double sum = 0;
                    for (int j = c; j <= d; j++) sum += x[j];
                    int ends = (c == 0 ? 0 : c == a ? 1 : -1) + (d == n - 1 ? 0 : d == b ? 1 : -1);
                    most = fmax(most, (sum + t * ends) / (d - c + 1));
                }
                out[i] = fmin(out[i], most);
            }
        }""",
    ),
}
FORMULAS = _ELEMENTWISE | _BLOCKS


def operations(name, role):
    """The second functions with which a copy can serve as f, g or h."""
    _, gradient, prox = FORMULAS[name]
    by_gradient = gradient and (role == "f" or name in _ELEMENTWISE)
    return ["gradient"] * bool(by_gradient) + ["prox"] * bool(prox and role != "f")


@cache
def compiled(name, operation):
    bodies = dict(zip(_ENTRY, FORMULAS[name], strict=True))
    separable = name in _ELEMENTWISE
    signatures, form = (_ENTRY, "{} {{ return {}; }}\n") if separable else (_BLOCK, "{} {{ {} }}\n")
    source = "".join(form.format(signatures[key], bodies[key]) for key in ("value", operation))
    params = dict.fromkeys(getattr(cd.atoms, name).params)
    return cd.compile_atom(f"own_{name}", _HELPERS + source, params=params, separable=separable)


def copied(atoms, role, rng):
    """Users' copies, with the same parameters, of one built-in atom or one for each block."""
    if isinstance(atoms, cd.Atom):
        operation = str(rng.choice(operations(atoms.name, role)))
        return compiled(atoms.name, operation)(**atoms.params)
    copies = {atom: copied(atom, role, rng) for atom in dict.fromkeys(atoms)}
    return [copies[atom] for atom in atoms]
