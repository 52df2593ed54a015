"""Atoms with only the required functions end with an honest "optimal"."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from reference import cvxpy_solution

import cdframe as cd

BLOCK = "const double *x, int64_t n"
SOURCES = {
    "log1pexp": """
        double value(double x, const double *p) { return fmax(x, 0) + log1p(exp(-fabs(x))); }
        double gradient(double x, const double *p) { return 1 / (1 + exp(-x)); }
    """,
    "huber": """
        double gradient(double x, const double *p) { return fmax(-p[0], fmin(x, p[0])); }
        double value(double x, const double *p) {
            return gradient(x, p) * (x - gradient(x, p) / 2);
        }
    """,
    "abs": """
        double value(double x, const double *p) { return fabs(x); }
        double prox(double x, double t, const double *p) { return x - fmax(-t, fmin(x, t)); }
    """,
    "box": """
        double value(double x, const double *p) { return x < p[0] || x > p[1] ? INFINITY : 0; }
        double prox(double x, double t, const double *p) { return fmax(p[0], fmin(x, p[1])); }
    """,
    "logsumexp": f"""
        double value({BLOCK}, const double *p) {{
            double top = x[0], sum = 0;
            for (int64_t i = 1; i < n; i++) top = fmax(top, x[i]);
            for (int64_t i = 0; i < n; i++) sum += exp(x[i] - top);
            return top + log(sum);
        }}
        void gradient({BLOCK}, const double *p, double *out) {{
            const double level = value(x, n, p);
            for (int64_t i = 0; i < n; i++) out[i] = exp(x[i] - level);
        }}
    """,
    "norm2": f"""
        double value({BLOCK}, const double *p) {{
            double sum = 0;
            for (int64_t i = 0; i < n; i++) sum += x[i] * x[i];
            return sqrt(sum);
        }}
        void prox({BLOCK}, double step, const double *p, double *out) {{
            const double norm = value(x, n, p);
            for (int64_t i = 0; i < n; i++) out[i] = norm > step ? x[i] * (1 - step / norm) : 0;
        }}
    """,
}
# x², but NaN beyond `limit`.
TROUBLED = """
double value(double x, const double *p) { return fabs(x) > p[0] ? NAN : x * x; }
double gradient(double x, const double *p) { return value(x, p) * 0 + 2 * x; }
double prox(double x, double t, const double *p) { return value(x, p) * 0 + x / (1 + 2 * t); }
"""

rng = np.random.default_rng(0)
ROWS, COLUMNS = 60, 24
A = rng.standard_normal((ROWS, COLUMNS)) + rng.standard_normal((ROWS, 1))
B = A[:, :4].sum(axis=1) + 2 + 3 * rng.standard_normal(ROWS)
SIGNED = -np.sign(B)[:, None] * np.c_[A, np.ones(ROWS)]
WIDE = sp.random_array((40, 300), density=0.1, random_state=rng) * 4
WIDE = sp.diags_array(rng.choice([-1.0, 1.0], 40)) @ WIDE
BOUNDS = rng.uniform(0.1, 1, COLUMNS)
SQUARES = {"f": "square", "Af": A, "bf": B, "cf": 0.5}
GROUPS = np.arange(0, COLUMNS + 1, 3)
MULTINOMIAL = {
    "Af": np.kron(A[:, :8], np.eye(3)),
    "blocks_f": 3 * np.arange(ROWS + 1),
    "q": -(A[:, :8].T @ np.eye(3)[np.digitize(B, [0, 4])]).ravel(),
}
FREE_LAST = np.append(np.ones(COLUMNS), 0)

# Each takes a function from a built-in atom's name to that atom, or to the user's twin of it.
CASES = {
    "loss": lambda a: {"f": a("log1pexp"), "Af": SIGNED, "g": "abs"},
    "loss with a ridge": lambda a: {"f": a("log1pexp"), "Af": SIGNED, "g": "square"},
    "loss alone": lambda a: {"f": a("huber")(delta=1.5), "Af": A, "bf": B},
    "loss per entry": lambda a: {
        "f": a("huber")(delta=np.abs(B)),
        "Af": A,
        "bf": B,
        "g": "abs",
        "cg": 5,
    },
    "penalty": lambda a: dict(SQUARES, g=a("abs"), cg=20),
    "both": lambda a: {"f": a("log1pexp"), "Af": WIDE, "g": a("abs"), "cg": 0.05},
    "penalty by its gradient": lambda a: dict(SQUARES, g=a("huber")(delta=0.1), cg=200),
    "wide, by its gradient": lambda a: {"f": "log1pexp", "Af": WIDE, "g": a("huber")(delta=0.1)},
    "indicator": lambda a: dict(SQUARES, g=a("box")(lower=-BOUNDS, upper=BOUNDS)),
    "one-sided indicator": lambda a: dict(SQUARES, g=a("box")(lower=0, upper=np.inf)),
    "block penalty": lambda a: dict(SQUARES, g=a("norm2"), blocks=GROUPS, cg=30),
    "block loss": lambda a: dict(MULTINOMIAL, f=a("logsumexp"), g="abs"),
    "both on blocks": lambda a: dict(MULTINOMIAL, f=a("logsumexp"), g=a("norm2"), blocks=GROUPS),
    "intercept by weight": lambda a: {
        "f": a("log1pexp"),
        "Af": SIGNED,
        "g": a("abs"),
        "cg": FREE_LAST,
    },
    "intercept by atom": lambda a: {
        "f": a("log1pexp"),
        "Af": SIGNED,
        "g": [a("abs")] * COLUMNS + ["zero"],
    },
}


def built_in(name):
    return getattr(cd.atoms, name)


def twin(name):
    atom = built_in(name)
    params = dict(atom.params)
    return cd.compile_atom(f"own_{name}", SOURCES[name], params=params, separable=atom.elementwise)


def troubled(limit):
    return cd.compile_atom("troubled", TROUBLED, params={"limit": limit})


@pytest.mark.parametrize("case", CASES)
def test_the_gap_is_true(case):
    known = cd.Problem(**CASES[case](built_in))
    best = cvxpy_solution(known).objective
    for tol in (1e-2, 1e-6, 1e-9):
        result = cd.solve(cd.Problem(**CASES[case](twin)), tol=tol)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(known.objective(result.x), rel=1e-12)
        assert result.objective - best <= result.gap + 1e-8 * abs(best)
        assert result.gap <= tol * abs(result.objective)
    usual = cd.solve(known, tol=1e-9)
    assert result.method == usual.method
    assert result.epochs <= 3 * usual.epochs + 20


@pytest.mark.parametrize("limit", [-1, 0.1], ids=["everywhere", "near the solution"])
@pytest.mark.parametrize("role", ["f", "g"])
def test_nan_is_refused(role, limit):
    terms = {"f": "square", "g": "square", role: troubled(limit)}
    with pytest.raises(cd.AtomError, match=f"{role}: troubled.*value is NaN at"):
        cd.solve(cd.Problem(**terms, Af=A, q=-A.T @ B))


@pytest.mark.slow
def test_the_benchmark_runs(tmp_path):
    # Beside bench alone: the repository's root could shadow an installed cdframe.
    (tmp_path / "bench").symlink_to(Path(__file__).parents[2] / "bench")
    command = [sys.executable, "-m", "bench.atoms", "--quick", "wide"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert " s against " in done.stdout, done.stderr  # the status depends on the machine's load
