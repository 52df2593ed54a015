"""Right answers that rounding, an overflow or a cancellation could keep from their status."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cdframe as cd
import cdframe.cvxpy
from cdframe.certify._exact_product import exact_product
from cdframe.linalg._triplets import Triplets

EPS, EPOCHS = np.finfo(float).eps, 5000
rational = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_a_product_that_cancels_is_exact(unit, storage):
    rng = np.random.default_rng(0)
    x = unit * rng.standard_normal(30) * 10 ** rng.uniform(-3, 3, 30)
    A = rng.standard_normal((30, 30))
    A = (A - np.outer(A @ x, x / (x @ x))) * 10 ** rng.uniform(-8, 8, (30, 1))
    A[-1] = 0
    exact = (rational(A) @ rational(x)).astype(float)
    allowed = EPS * np.abs(exact) + 100 * EPS**2 * (np.abs(A) @ np.abs(x))
    assert (np.abs(exact_product(Triplets.of(storage(A)), x) - exact) <= allowed).all()
    assert (np.abs(A @ x - exact) > allowed).sum() > 20


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("seed", range(3))
def test_a_singular_Q_whose_optimum_lies_on_a_wide_box(seed, storage):
    """Q ignores a shift of all entries, and a slight cost drives that to the bound. The terms of
    x'Qx are then 1e10 times the objective. The data are exact in binary."""
    rng, size, bound = np.random.default_rng(seed), 8, 1e6
    R = rng.integers(-4, 5, (5, size)).astype(float)
    R[:, -1] -= R.sum(axis=1)
    Q, best = R.T @ R, bound - np.r_[0, rng.integers(1, 5, size - 1)]
    q = -Q @ best - 2.0**-6 * (best == bound)

    def value(x):
        return float(rational(x) @ (rational(Q) @ rational(x) / 2 + rational(q)))

    box = cd.atoms.box(lower=-bound, upper=bound)
    rows = {"h": "ineq_const", "Ah": np.eye(size)[0] - np.eye(size)[1]}
    result = cd.solve(cd.Problem(Q=storage(Q), q=q, g=box, **rows), max_epochs=EPOCHS)
    assert result.status == "optimal"
    assert [result.objective, value(result.x)] == pytest.approx([value(best)] * 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("excess", "status"), [(1.0, "infeasible"), (-1.0, "optimal")])
def test_rows_that_contradict_each_other_inside_a_wide_box(excess, status, seed):
    rng = np.random.default_rng(seed)
    A, b, y = rng.standard_normal((5, 8)), rng.standard_normal(5), rng.uniform(0.5, 2, 5)
    rows = {"h": "ineq_const", "Ah": np.r_[A, [-y @ A]], "bh": np.r_[b, excess - y @ b]}
    box = cd.atoms.box(lower=-1e9, upper=1e9)
    result = cd.solve(cd.Problem(f="square", g=box, **rows), max_epochs=EPOCHS)
    assert result.status == status
    if status == "infeasible":
        assert result.y / result.y[-1] == pytest.approx(np.r_[y, 1], rel=1e-6)


def test_rows_that_meet_only_far_out_in_a_wide_box_are_feasible():
    slope = 2.0**-20
    rows = {"h": "ineq_const", "Ah": [[1, -1], [-1, 1 + slope]], "bh": [1, 0]}
    box = cd.atoms.box(lower=-1e9, upper=1e9)
    result = cd.solve(cd.Problem(q=[0, 1], g=box, **rows), max_epochs=EPOCHS)
    assert result.status == "optimal" and result.objective == pytest.approx(1 / slope, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_group_lasso_on_columns_that_differ_by_1e8(seed):
    """The residual is the one whose correlations with the columns are a subgradient at `best`."""
    rng, scales = np.random.default_rng(seed), np.tile([1.0, 1e4, 1e8], 3)
    Z, best = rng.standard_normal((40, 9)), rng.standard_normal((3, 3)) / scales.reshape(3, 3)
    slopes = best / np.linalg.norm(best, axis=1, keepdims=True) * [[1], [1], [0.5]]
    best[2] = 0
    residual = np.linalg.lstsq(Z.T, slopes.ravel() / scales, rcond=None)[0]
    A, optimum = Z * scales, residual @ residual / 2 + np.linalg.norm(best, axis=1).sum()
    loss = {"f": "square", "cf": 0.5, "Af": A, "bf": A @ best.ravel() + residual}
    result = cd.solve(cd.Problem(**loss, g="norm2", blocks=[0, 3, 6, 9]), max_epochs=300)
    assert (result.status, result.method) == ("optimal", "working-set")
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_a_slope_past_an_overflow():
    """The derived gradient divides by the exponential that overflows, which would give zero."""
    source = "double value(double x) { return -log(1 / (1 + exp(-x))); }"
    atom = cd.compile_atom("minus_log_sigmoid", source)
    assert atom.value([-800.0]) == pytest.approx(800)
    assert atom.gradient([-800.0, -400.0, 0.0, 800.0]) == pytest.approx([-1, -1, -0.5, 0])
    result = cd.solve(cd.Problem(N=1, f=atom, bf=800, g="square", cg=0.5), max_epochs=EPOCHS)
    assert result.status == "optimal" and result.objective == pytest.approx(799.5, rel=1e-6)
    assert result.x == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("rows", "size"), [(60, 6), (10, 20)])
@pytest.mark.parametrize("loss", ["abs", "norm_inf"])
def test_an_exact_fit_under_a_loss_with_kinks(loss, rows, size, unit, tol):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, size))
    b = unit * A @ rng.standard_normal(size)
    problem = cd.Problem(h=loss, Ah=A, bh=b, blocks_h=None if loss == "abs" else [0, rows])
    result = cd.solve(problem, tol=tol, max_epochs=300)
    assert result.status == "optimal"
    assert A @ result.x == pytest.approx(b, rel=0, abs=1e-12 * unit)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_costs_that_cancel_at_the_only_feasible_point(unit):
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(x[0] + x[1]), [fixed := x == [unit, -unit]])
    model.solve(method="cdframe", max_epochs=EPOCHS)
    assert (model.status, model.value, list(x.value)) == ("optimal", 0, [unit, -unit])
    assert fixed.dual_value == pytest.approx([-1, -1])


@pytest.mark.parametrize(("order", "size", "offset"), [(2, 3000, 1e5), (3, 1000, 1e3)])
def test_an_offset_does_not_excuse_a_rougher_curve(order, size, offset):
    D = sp.eye_array(size, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    held, points = np.linspace(0, size - 1, 10).astype(int), np.random.default_rng(0).random(10)
    results = []
    for level in 0, offset:
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        lower[held] = upper[held] = points + level
        problem = cd.Problem(f="square", Af=D, g=cd.atoms.box(lower=lower, upper=upper))
        results.append(cd.solve(problem))
    assert [result.status for result in results] == ["optimal"] * 2
    assert results[1].objective == pytest.approx(results[0].objective, rel=1e-3, abs=0)


@pytest.mark.parametrize("size", [1e-4, 1.0, 1e4, 1e6, 1e9])
def test_a_limit_that_reciprocals_meet_only_far_out(size):
    x = cp.Variable(3)
    model = cp.Problem(cp.Minimize([1, 4, 9] @ x), [cp.sum(cp.inv_pos(x)) <= 1 / size])
    assert model.solve(method="cdframe", max_epochs=EPOCHS) == pytest.approx(36 * size, rel=1e-6)


@pytest.mark.parametrize("signs", [False, True])
def test_the_groups_that_are_dropped_are_exactly_zero(signs):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 12))
    b = A[:, 0] + A[:, 1] + 0.1 * rng.standard_normal(60)
    groups, x = np.arange(0, 9, 2)[:, None] + np.arange(4), cd.Variable(12)
    penalty = cd.atoms.norm2(x[groups.ravel()], blocks=range(0, groups.size + 1, 4))
    problem = cd.minimize(cd.atoms.square(A @ x - b) + 60 * penalty, [x >= 0] * signs)
    result = cd.solve(problem, _force="interior-point")
    assert result.status == "optimal"
    assert list(np.flatnonzero(result[x])) == [0, 1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("penalty", ["norm_inf", "tv1d"])
@pytest.mark.parametrize("loss", [{"f": cd.atoms.power(p=1.25)}, {"h": "abs"}], ids=["f", "h"])
def test_a_large_column_does_not_hide_the_others_of_its_block(loss, penalty, seed):
    rng, ((role, _),) = np.random.default_rng(seed), loss.items()
    A, scales = rng.standard_normal((40, 6)), np.array([1, 1e8, 1, 1, 1, 1])
    planted = rng.standard_normal(6)
    data = {f"A{role}": A * scales, f"b{role}": A @ planted + 0.01 * rng.standard_normal(40)}
    problem = cd.Problem(**loss, **data, g=penalty, cg=1e-3, blocks=[0, 6])
    result = cd.solve(problem)
    assert result.status == "optimal"
    assert result.objective <= problem.objective(planted / scales)


def test_a_limit_holds_to_rounding_where_its_terms_cancel():
    """x log x is near zero at x = 1, so a tolerance on x would be most of the limit."""
    weights, planted, x = np.array([1.3, 0.6, 1.0]), np.array([0.98, 1.11, 0.95]), cd.Variable(3)
    limit = weights @ (planted * np.log(planted))
    cost = -weights * (np.log(planted) + 1)
    result = cd.solve(cd.minimize(cost @ x, [weights * cd.atoms.entropy(x) <= limit]))
    assert result.status == "optimal" and result[x] == pytest.approx(planted, rel=1e-2)
    assert weights @ (result[x] * np.log(result[x])) <= limit + 1e-12


def test_a_huge_variable_does_not_excuse_the_rows_of_others():
    rng = np.random.default_rng(0)
    A, b = np.c_[1e4 * rng.standard_normal((3, 5)), np.zeros(3)], rng.standard_normal(3)
    Q = np.diag(np.r_[np.full(5, 1e8), 0])
    bounds = cd.atoms.box(lower=-1e6, upper=1e6)
    result = cd.solve(cd.Problem(Q=Q, q=-np.eye(6)[5], g=bounds, h="eq_const", Ah=A, bh=b), "alm")
    assert result.status == "optimal"
    assert A @ result.x == pytest.approx(b, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_tight_tolerance_gives_the_digits_of_least_squares(seed):
    rng, years = np.random.default_rng(seed), np.arange(1950.0, 1966)
    trends = (years - 1900)[:, None] + 0.3 * rng.standard_normal((16, 5))
    A = np.c_[np.ones(16), years, trends * 10.0 ** rng.integers(0, 5, 5)]
    b, lengths = 6e4 + 700 * (years - 1950) + 300 * rng.standard_normal(16), np.hypot.reduce(A)
    result = cd.solve(cd.Problem(f="square", Af=A, bf=b), tol=1e-12)
    assert result.x == pytest.approx(np.linalg.lstsq(A / lengths, b)[0] / lengths, rel=1e-8)


def test_an_exact_fit_under_an_own_atom_with_a_kink():
    atom = cd.compile_atom("magnitude", "double value(double x) { return fabs(x); }")
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((15, 25)), 1e5 * rng.standard_normal(15)
    result = cd.solve(cd.Problem(h=atom, Ah=A, bh=b), tol=1e-9, max_epochs=300)
    assert result.status == "optimal"
    assert A @ result.x == pytest.approx(b, rel=0, abs=1e-7)
