"""The interior-point method on each shape of piece, against CVXPY and HiGHS."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import cvxpy_solution
from scipy.optimize import linprog

import cdframe as cd
from cdframe.hints._shapes import shapes
from cdframe.interior import _curved

atoms = cd.atoms
SHAPES = {
    "corner": [atoms.abs, atoms.max0x, atoms.pinball, atoms.nonneg_abs, atoms.ineq_const],
    "smooth": [atoms.square],
    "norm": [atoms.norm2],
    "max norm": [atoms.norm_inf],
    "variation": [atoms.tv1d],
    "cone": [atoms.second_order_cone],
    "ball": [atoms.l2_ball(radius=0.7)],
    "one ball": [atoms.l1_ball(radius=2.0)],
    "simplex": [atoms.simplex],
    "piecewise": [atoms.huber, atoms.elastic_net, atoms.epsilon_insensitive(epsilon=0.3)],
    "other": [atoms.sparse_group, atoms.logsumexp],
}
CASES = [pytest.param(shape, atom, id=atom.name) for shape, some in SHAPES.items() for atom in some]


@pytest.mark.parametrize(("shape", "atom"), CASES)
@pytest.mark.parametrize("width", [3, 40])
@pytest.mark.parametrize("role", ["g", "h"])
def test_each_shape_with_weights_scales_and_shifts(shape, atom, width, role):
    rng, edges = np.random.default_rng(width), np.array([0, width, 2 * width + 1])
    size, count = edges[-1], edges[-1] if atom.elementwise else 2
    edges, weight = None if atom.elementwise else edges, 0.5 + rng.random(count)
    given = {"f": "square", "bf": 2 * rng.standard_normal(size + 5)}
    if role == "h":
        A, shift = rng.standard_normal((size, size + 5)), rng.standard_normal(size)
        problem = cd.Problem(h=atom, Ah=A, bh=shift, ch=weight, blocks_h=edges, **given)
        terms = problem._parts.h.terms
    else:
        scale, given["Af"] = rng.choice([-2.0, 0.5], count), rng.standard_normal((size + 5, size))
        given |= {"h": "abs", "Ah": rng.standard_normal((4, size)), "bg": rng.standard_normal(size)}
        problem = cd.Problem(g=atom, cg=weight, Dg=scale, blocks=edges, **given)
        terms = problem._parts.g
    assert [found for found, _ in shapes(terms)] == [shape]
    result = cd.solve(problem, _force="interior-point")
    assert (result.status, result.method) == ("optimal", "interior-point")
    assert result.objective == pytest.approx(cvxpy_solution(problem).objective, rel=2e-6)


@pytest.mark.parametrize("atom", [atoms.sparse_group, atoms.logsumexp])
def test_a_block_too_wide_for_the_factor(atom, monkeypatch):
    monkeypatch.setattr(_curved, "_WIDEST", 10)
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 45)), 2 * rng.standard_normal(45)
    problem = cd.Problem(f="square", bf=b, g="abs", h=atom, Ah=A, blocks_h=[0, 5, 40])
    result = cd.solve(problem, _force="interior-point")
    assert (result.status, result.method) == ("optimal", "interior-point")
    assert result.objective == pytest.approx(cvxpy_solution(problem).objective, rel=2e-6)


def linear_program(seed, rows=30, size=70):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, size)) * (rng.random((rows, size)) < 0.2)
    A *= 10 ** rng.uniform(-2, 2, (rows, 1))
    return rng.standard_normal(size), A, A @ rng.random(size)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("upper", [2.0, 1e20])
def test_a_linear_program_ends_on_its_vertex(seed, upper):
    c, A, b = linear_program(seed)
    c = np.abs(c) if upper > 2 else c
    result = cd.solve(cd.Problem(q=c, g=atoms.box(lower=0, upper=upper), h="eq_const", Ah=A, bh=b))
    expected = linprog(c, A_eq=A, b_eq=b, bounds=(0, upper))
    assert result.status == "optimal" and result.epochs < 25
    np.testing.assert_allclose(result.x, expected.x, atol=1e-8)
    assert np.array_equal(result.x == 0, expected.x == 0)


@pytest.mark.parametrize("seed", range(5))
def test_programs_without_a_solution(seed):
    c, A, b = linear_program(seed)
    A, b = np.vstack([A, A[:3].sum(axis=0)]), np.append(b, b[:3].sum())
    given = {"q": c, "h": "eq_const", "Ah": A}
    off = b + np.abs(b).max() * (np.arange(31) == 30)
    result = cd.solve(cd.Problem(g="ineq_const", bh=off, **given))
    assert result.status == "infeasible" and result.y @ off < 0
    assert (result.y @ A >= -1e-8 * np.abs(result.y) @ np.abs(A)).all()
    assert linprog(c, A_eq=A, b_eq=b, bounds=(None, None)).status == 3
    assert cd.solve(cd.Problem(bh=b, **given)).status == "unbounded"


def test_the_steps_of_a_trend_filter_hardly_grow_with_its_length():
    for size in 300, 3000:
        y = np.random.default_rng(0).standard_normal(size).cumsum()
        D = sp.diags_array([1.0, -3, 3, -1], offsets=range(4), shape=(size - 3, size))
        result = cd.solve(cd.Problem(f="square", bf=y, h="abs", Ah=D, ch=1000))
        assert result.status == "optimal" and result.epochs < 30


def test_a_kink_that_has_only_a_subgradient_is_proved():
    source = """
    double value(double x, const double *p) { return fabs(x); }
    double gradient(double x, const double *p) { return (x > 0) - (x < 0); }
    """
    rng = np.random.default_rng(0)
    given = {"Ah": rng.standard_normal((60, 8)), "bh": rng.standard_normal(60), "g": "abs"}
    result = cd.solve(cd.Problem(h=cd.compile_atom("subgradient_abs", source), **given))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cvxpy_solution(cd.Problem(h="abs", **given)).objective)


@pytest.mark.parametrize("name", ["dense", "one row"])
def test_sweeps_keep_the_problems_whose_factor_is_costly(name):
    rng = np.random.default_rng(0)
    A = sp.random_array((3000, 3000), density=0.01, rng=rng)
    coupling = np.ones((1, 3000)) if name == "one row" else A[:300]
    problem = cd.Problem(f="square", Af=A, bf=rng.random(3000), g="square", h="abs", Ah=coupling)
    result = cd.solve(problem, tol=1e-4)
    assert (result.status, result.method) == ("optimal", "alm")
