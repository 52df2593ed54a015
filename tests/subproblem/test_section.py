"""Working sets within one wide block."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import cdframe as cd
from cdframe import atoms
from cdframe.hints._symmetry import shortens
from cdframe.subproblem import _working_set

SIZE = 600
RNG = np.random.default_rng(0)
A = RNG.standard_normal((50, SIZE))
B = A[:, :4] @ [0.4, 0.3, 0.2, 0.1] + 0.05 * RNG.standard_normal(50)
SPARSE = [
    atoms.sorted_l1(weights=np.linspace(9, 3, SIZE)),
    atoms.l1_ball(radius=0.8),
    atoms.simplex,
]
SOFT = """
double value(const double *x, int64_t n) {{
    double sum = 0;
    for (int64_t i = 0; i < {size}; i++) sum += {weight} * fabs(x[i]);
    return sum;
}}
void prox(const double *x, int64_t n, double step, double *out) {{
    for (int64_t i = 0; i < {size}; i++)
        out[i] = copysign(fmax(fabs(x[i]) - step * {weight}, 0), x[i]);
}}"""


def problem(atom):
    return cd.Problem(f="square", Af=A, bf=B, cf=0.5, g=atom, blocks=[0, SIZE])


def own(size, weight):
    return cd.compile_atom("soft", SOFT.format(size=size, weight=weight), separable=False)


@pytest.mark.parametrize("atom", SPARSE, ids=lambda atom: atom.name)
def test_the_solution_is_that_of_the_whole_block(atom):
    result = cd.solve(problem(atom), tol=1e-12)
    assert shortens(problem(atom)._parts.g) and result.status == "optimal"
    moved = atom.prox(result.x - 0.01 * A.T @ (A @ result.x - B), 0.01)
    assert moved == pytest.approx(result.x, abs=1e-6)


@pytest.mark.parametrize(
    ("size", "weight", "expected"),
    [
        ("n", "4", True),
        (SIZE, "4", False),
        ("n", "(4 + i * 0.01)", False),
        ("n", "(n / 150.0)", False),
    ],
)
def test_only_an_atom_that_is_the_same_on_fewer_entries_is_shortened(size, weight, expected):
    posed = problem(own(size, weight))
    assert shortens(posed._parts.g) == expected
    weights = eval(weight, {"n": SIZE, "i": np.arange(SIZE)})
    lasso = cd.Problem(f="square", Af=A, bf=B, cf=0.5, g="abs", cg=weights)
    assert cd.solve(posed).objective == pytest.approx(cd.solve(lasso).objective, rel=2e-6)


def test_a_wrong_hint_is_given_up(monkeypatch):
    posed = problem(own("n", "(n / 150.0)"))
    best = cd.solve(posed).objective
    monkeypatch.setattr(_working_set, "shortens", lambda g: True)
    result = cd.solve(posed)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_sorted_norm_skips_only_zeros(seed):
    rng = np.random.default_rng(seed)
    v, weights = rng.standard_t(4, 3000), np.sort(rng.random(3000))[::-1] * 3 + 0.5
    order = np.argsort(-np.abs(v))
    sizes = isotonic_regression(np.abs(v)[order] - weights, increasing=False).x.clip(0)
    assert np.abs(atoms.sorted_l1(weights=weights).prox(v))[order] == pytest.approx(sizes)
