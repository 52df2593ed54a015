"""Terms in constraints, quadratic forms, functions of expressions, and multipliers."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import ATOMS, _translate, random_atom

import cdframe as cd
from cdframe import atoms as at
from cdframe.atoms._derived import epigraph

RNG = np.random.default_rng(0)
A, CENTRE, WEIGHTS = RNG.standard_normal((4, 6)), 2 * RNG.standard_normal(6), RNG.random(6) + 0.5
ROOT = RNG.standard_normal((3, 6))
P = ROOT.T @ ROOT
TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
FUNCTIONS = [
    name for name in ATOMS if "indicator" not in getattr(cd.atoms, name)._definition.traits
]


def solved(objective, constraints=()):
    result = cd.solve(cd.minimize(objective, constraints), tol=1e-10)
    assert result.status == "optimal"
    return result


def assert_agree(ours, theirs, penalty=lambda x: 0, their_penalty=lambda x: 0):
    """The nearest point to the centre, under each side's own constraints."""
    x, twin = cd.Variable(6), cp.Variable(6)
    own, other = ours(x), theirs(twin)
    result = solved(at.square(x - CENTRE) + penalty(x), own)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(twin - CENTRE) + their_penalty(twin)), other)
    problem.solve(cp.CLARABEL, **TIGHT)
    assert result.objective == pytest.approx(problem.solution.opt_val, rel=1e-7, abs=1e-8)
    assert_allclose(result[x], twin.value, atol=2e-4)
    for constraint, its_twin in zip(own, other, strict=False):
        assert_allclose(result.dual(constraint), its_twin.dual_value, rtol=1e-3, atol=1e-3)
    return result


@pytest.mark.parametrize("bound", ["constant", "affine"])
@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"zero"}))
def test_any_atom_may_be_bounded(name, bound):
    atom = random_atom(np.random.default_rng(1), name, 4)
    level = atom.value(np.full(4, 0.5)) + 0.3

    def limit(x):
        return level + (bound == "affine") * 0.2 * x[0] if bound == "affine" else level

    def theirs(x):
        cost, domain = _translate(atom, 1.5, [0, 4], A @ x + 0.5)
        return [cost <= 1.5 * limit(x), *domain]

    assert_agree(lambda x: [1.5 * atom(A @ x + 0.5) <= 1.5 * limit(x)], theirs)


SAME = {
    "bounds": lambda x: [x >= -0.5, 2 * x[:3] <= WEIGHTS[:3], -3 * x[3:] >= -1, x[0] >= -9],
    "an entry twice": lambda x: [x[[3, 3, 4]] <= [-1, -2, -3], -2 * x[0] <= np.array([-3, -1])],
    "rows": lambda x: [A[:2] @ x == 1, A[2:] @ x <= -1, x[0] >= x[1] + 1],
    "a fixed entry": lambda x: [-2 * x[1] == 1, x[2:].sum() == 0],
}


@pytest.mark.parametrize("name", SAME)
def test_multipliers_have_cvxpys_signs(name):
    assert_agree(SAME[name], SAME[name])


PAIRS = {
    "l2 ball": (lambda x: [2 * at.norm2(-3 * x) <= 5], lambda x: [2 * cp.norm(-3 * x) <= 5]),
    "l1 ball": (lambda x: [2 * at.abs(x - 1) <= 5], lambda x: [2 * cp.norm1(x - 1) <= 5]),
    "squares": (lambda x: [3 * at.square(x) <= 2], lambda x: [3 * cp.sum_squares(x) <= 2]),
    "box": (lambda x: [2 * at.norm_inf(x) <= 1], lambda x: [2 * cp.norm_inf(x) <= 1]),
    "largest": (lambda x: [at.max(-x) <= 0.5], lambda x: [cp.max(-x) <= 0.5]),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_level_set_in_g_has_its_multiplier(name):
    assert not len(assert_agree(*PAIRS[name]).y)


@pytest.mark.parametrize("side", [1, -1])
def test_a_bound_that_joins_a_penalty_has_its_multiplier(side):
    bound = 2 * side * (x := cd.Variable(6)) >= 0
    result = solved(at.square(x - CENTRE) + at.abs(3 * x), [bound])
    assert_allclose(result.dual(bound), np.maximum(1.5 - side * CENTRE, 0), atol=1e-9)
    assert not len(result.y)


def test_sums_of_terms_with_weights_and_blocks():
    def ours(x):
        groups = np.array([1, 2]) * at.norm2(x, blocks=[0, 2, 6])
        return [groups + WEIGHTS * at.exp(x) + cd.quad_form(x, P) + x[0] <= 9 - x[1]]

    def theirs(x):
        groups = cp.norm(x[:2]) + 2 * cp.norm(x[2:])
        return [groups + WEIGHTS @ cp.exp(x) + cp.sum_squares(ROOT @ x) + x[0] <= 9 - x[1]]

    assert_agree(ours, theirs)


def test_a_users_atom_may_be_bounded_and_stored():
    soft = cd.compile_atom("soft_bound", "double value(double x) { return sqrt(1 + x * x); }")
    x = cd.Variable(6)
    constraint = soft(x) <= 7
    problem = pickle.loads(pickle.dumps(cd.minimize(at.square(x - CENTRE), [constraint])))
    result = pickle.loads(pickle.dumps(cd.solve(problem, tol=1e-10)))
    found, multiplier = result[x], result.dual(constraint)
    assert result.status == "optimal" and np.hypot(1, found).sum() == pytest.approx(7)
    assert_allclose(2 * (CENTRE - found), multiplier * found / np.hypot(1, found), atol=1e-5)
    assert repr(problem.h) == "soft_bound_epigraph" and "address" not in repr(problem)
    cd.check_atom(problem.h, verbose=False)
    with pytest.raises(TypeError, match="no parameter"):
        problem.h(_address=8)


@pytest.mark.parametrize("name", ["exp", "neg_log", "entropy", "logsumexp", "tv1d", "huber"])
def test_the_projection_onto_an_epigraph(name):
    atom, rng = getattr(cd.atoms, name), np.random.default_rng(0)
    whole = epigraph(atom, np.array([0]))
    for scale in (1e-3, 1, 1, 1, 30, 1e4):
        point = scale * rng.standard_normal(4)
        nearest = whole.prox(point)
        assert atom.value(nearest[1:]) <= nearest[0] + 1e-14 * abs(nearest[0])
        for other in (whole.prox(nearest + scale * rng.standard_normal(4)) for _ in range(20)):
            assert (point - nearest) @ (other - nearest) <= 1e-9 * (1 + scale**2)


def test_an_indicator_has_the_multipliers_of_its_argument():
    x = cd.Variable(6)
    inside, rows = at.simplex(x), at.box(A @ (x - 1 / 6), lower=-0.2, upper=0.3)
    result = solved(at.square(x - CENTRE), [inside, rows])
    balance = 2 * (result[x] - CENTRE) + result.dual(inside) + A.T @ result.dual(rows)
    assert_allclose(balance, 0, atol=1e-6)
    assert np.ptp(result.dual(inside)[result[x] > 1e-6]) < 1e-5 and result.dual(rows).any()


def test_multipliers_have_the_constraints_shape():
    W = cd.Variable((2, 3))
    lower, idle = W >= 0, at.exp(W) <= np.inf
    result = solved(at.square(W - CENTRE.reshape(2, 3)), [lower, lower, idle])
    assert_allclose(result.dual(lower), np.maximum(-2 * CENTRE, 0).reshape(2, 3), atol=1e-9)
    assert result.dual(idle) == 0 and np.shape(result.dual(idle)) == ()
    with pytest.raises(KeyError, match="not one of the problem"):
        result.dual(W >= 0)
    with pytest.raises(TypeError, match="constraint must be"):
        result.dual(W)


@pytest.mark.parametrize("level", [-1, 0])
def test_an_empty_level_set_is_infeasible(level):
    x = cd.Variable(3)
    problem = cd.minimize(x.sum(), [at.norm2(x) <= level, x >= 1])
    assert cd.solve(problem).status == "infeasible"


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, sp.csc_matrix, np.float32])
@pytest.mark.parametrize("formula", ["x", "1 - w * x[::-1]", "B @ x + 1", "x - x[::-1]"])
def test_quad_form(formula, store):
    x, names = cd.Variable(6), {"w": WEIGHTS, "B": np.vstack([A, ROOT[:2]])}
    term = 3 * cd.quad_form(e := eval(formula, names | {"x": x}), store(P))
    value = eval(formula, names | {"x": CENTRE})
    assert cd.minimize(term).objective(CENTRE) == pytest.approx(3 * value @ P @ value, rel=1e-5)
    value = solved(at.square(x - CENTRE), [term <= 0.01])[e]
    assert 3 * value @ P @ value == pytest.approx(0.01, rel=2e-2)


def test_half_a_quad_form_shares_its_matrix():
    x = cd.Variable(6)
    assert cd.minimize(0.5 * cd.quad_form(x, P) + x.sum()).Q is P


@pytest.mark.parametrize(
    "formula",
    [
        "diff(x)", "diff(x, 2)", "diff(W, axis=0)", "diff(W)", "diff(x, 0)", "cumsum(x)",
        "cumsum(W)", "cumsum(W, 0)", "cumsum(W, axis=-1)", "concatenate([x, [1, 2], A @ x])",
        "concatenate([W, 2 * W + 1])", "concatenate([W, A[:2]], axis=1)",
        "concatenate([x, W], axis=None)", "concatenate([x[:2], -x[3:]])",
    ],
)  # fmt: skip
def test_functions_follow_numpy(formula):
    x, W = cd.Variable(6), cd.Variable((2, 3))
    result = solved(at.square(x - CENTRE) + at.square(W - A[:2, :3]))
    expected = eval(f"np.{formula}", {"np": np, "A": A, "x": CENTRE, "W": A[:2, :3]})
    assert_allclose(
        result[eval(f"cd.{formula}", {"cd": cd, "A": A, "x": x, "W": W})], expected, atol=1e-7
    )


def test_an_l1_penalty_and_group_norms_share_g():
    def penalty(norm1, norm2):
        return lambda x: norm1(x) + 2 * norm2(x[:2]) + norm2(-3 * x[2:5])

    result = assert_agree(
        lambda x: [], lambda x: [], penalty(at.abs, at.norm2), penalty(cp.norm1, cp.norm2)
    )
    assert not len(result.y)
