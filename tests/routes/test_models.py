"""Standard models and random problems against independent solvers."""

import warnings
from functools import cache

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from reference import ATOMS, SMOOTH, cvxpy_solution, random_problem, with_indices
from sklearn import linear_model, svm

import atoms_builtin
import cdframe as cd

STORAGES = {
    "dense": np.asfortranarray,
    "csc32": lambda A: with_indices(sp.csc_array(A), np.int32),
    "csc64": lambda A: with_indices(sp.csc_array(A), np.int64),
}
ROWS, COLUMNS, CLASSES = 40, 48, 3
_rng = np.random.default_rng(0)
X = (_rng.standard_normal((ROWS, COLUMNS)) + 0.5) * (_rng.random((ROWS, COLUMNS)) < 0.5)
SIGNAL = X[:, :4] @ [1.5, -1, 1, -1.5]
Y = SIGNAL + 1 + 0.5 * _rng.standard_normal(ROWS)
SIGNS = np.where(Y > 0, 1.0, -1.0)
COUNTS = _rng.poisson(np.exp(0.3 * Y)).astype(float)
LABELS = np.digitize(Y, [0, 2])


def design(intercept, A=X):
    return np.column_stack([A, np.ones(ROWS)]) if intercept else A


def weights(lam, intercept, count=COLUMNS):
    return np.append(np.full(count, lam), 0) if intercept else lam


def least_squares(g, intercept):
    return {"f": "square", "Af": design(intercept), "bf": Y, "cf": 0.5, "g": g}


def lasso(intercept):
    return least_squares("abs", intercept) | {"cg": weights(2.0, intercept)}


def elastic_net(intercept):
    return lasso(intercept) | {"g": cd.atoms.elastic_net(l1_ratio=0.6)}


def group_lasso(intercept):
    edges = [*range(0, COLUMNS + 1, 4), *[COLUMNS + 1] * intercept]
    cg = weights(4.0, intercept, COLUMNS // 4)
    return least_squares("norm2", intercept) | {"blocks": edges, "cg": cg}


def l1_logistic(intercept):
    A = -SIGNS[:, None] * design(intercept)
    return {"f": "log1pexp", "Af": A, "g": "abs", "cg": weights(0.5, intercept)}


def l2_logistic(intercept):
    return l1_logistic(intercept) | {"g": "square"}


def multinomial(intercept):
    A = design(intercept)
    return {
        "f": "logsumexp",
        "Af": np.kron(A, np.eye(CLASSES)),
        "blocks_f": np.arange(0, CLASSES * ROWS + 1, CLASSES),
        "q": -(A.T @ np.eye(CLASSES)[LABELS]).ravel(),
        "g": "norm2",
        "blocks": np.arange(0, CLASSES * A.shape[1] + 1, CLASSES),
        "cg": weights(1.0, intercept),
    }


def poisson(intercept):
    A = design(intercept)
    return {"f": "exp", "Af": A, "q": -A.T @ COUNTS, "g": "abs", "cg": weights(2.0, intercept)}


def huber(intercept):
    return lasso(intercept) | {"f": cd.atoms.huber(delta=0.5), "cf": 1.0}


def dual_svm(intercept):
    """The intercept is a penalised constant feature: a free one would need h."""
    A = (SIGNS[:, None] * design(intercept)).T
    return {"f": "square", "Af": A, "cf": 0.5, "q": -1.0, "g": "box_zero_one"}


def box_qp(intercept):
    A = design(intercept)
    bound = np.append(np.full(COLUMNS, 0.2), [np.inf] * intercept)
    return {"Q": A.T @ A, "q": -A.T @ Y, "g": cd.atoms.box(lower=-bound, upper=2 * bound)}


def nnls(intercept):
    g = ["ineq_const"] * 20 + ["zero"] * intercept
    return least_squares(g, intercept) | {"Af": design(intercept, X[:, :20])}


MODELS = [
    lasso, elastic_net, group_lasso, l1_logistic, l2_logistic, multinomial, poisson, huber,
    dual_svm, box_qp, nnls,
]  # fmt: skip
every_model = pytest.mark.parametrize("model", MODELS)
both_intercepts = pytest.mark.parametrize("intercept", [False, True], ids=["plain", "intercept"])


def build(model, intercept, storage="dense"):
    arguments = model(intercept)
    for name in arguments.keys() & {"Af", "Q"}:
        arguments[name] = STORAGES[storage](arguments[name])
    return cd.Problem(**arguments)


@cache
def optimum(model, intercept):
    reference = cvxpy_solution(build(model, intercept))
    assert reference.status == "optimal"
    return reference.objective


def solve(problem, **options):
    return cd.solve(problem, **options)


def assert_honest(problem, result, best):
    slack = 1e-7 * (1 + abs(best))  # the reference's own error
    assert result.objective == pytest.approx(problem.objective(result.x), rel=1e-9, abs=1e-10)
    assert result.objective >= best - slack
    for record in (result, *result.history):
        assert record.gap >= max(record.objective - best - slack, 0), record


@every_model
@both_intercepts
@pytest.mark.parametrize("storage", STORAGES)
def test_model_agrees_with_cvxpy(model, intercept, storage):
    problem = build(model, intercept, storage)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.gap_is_bound
    assert result.gap <= 1e-6 * abs(result.objective)
    assert_honest(problem, result, optimum(model, intercept))


@every_model
@both_intercepts
@pytest.mark.parametrize("tol", [0.3, 1e-2, 1e-10])
def test_gap_is_a_bound_at_any_tolerance(model, intercept, tol):
    problem = build(model, intercept)
    result = solve(problem, tol=tol, check_every=3)
    assert result.status == "optimal"
    assert result.gap_is_bound
    assert result.gap <= tol * abs(result.objective)
    assert_honest(problem, result, optimum(model, intercept))


@every_model
@both_intercepts
@pytest.mark.parametrize("epochs", [1, 3])
def test_gap_is_a_finite_bound_at_max_epochs(model, intercept, epochs):
    problem = build(model, intercept)
    result = solve(problem, tol=0, max_epochs=epochs)
    assert result.status == "max_epochs"
    assert result.gap_is_bound
    assert np.isfinite(result.gap)
    assert_honest(problem, result, optimum(model, intercept))


@both_intercepts
@pytest.mark.parametrize("model", [lasso, elastic_net, l2_logistic, poisson, nnls])
def test_coefficients_agree_with_scikit_learn(model, intercept):
    tight = {"fit_intercept": intercept, "tol": 1e-12, "max_iter": 100_000}
    newton = tight | {"solver": "newton-cholesky"}
    estimator, A, target = {
        lasso: (linear_model.Lasso(2 / ROWS, **tight), X, Y),
        elastic_net: (linear_model.ElasticNet(2 / ROWS, l1_ratio=0.6, **tight), X, Y),
        l2_logistic: (linear_model.LogisticRegression(C=1, **newton), X, SIGNS),
        poisson: (linear_model.PoissonRegressor(alpha=4 / ROWS, **newton), X, COUNTS),
        nnls: (linear_model.LinearRegression(fit_intercept=intercept, positive=True), X[:, :20], Y),
    }[model]
    estimator.fit(A, target)
    expected = np.append(estimator.coef_, estimator.intercept_ if intercept else [])
    arguments = model(intercept) | ({"g": "square"} if model is poisson else {})
    result = solve(cd.Problem(**arguments), tol=1e-12)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    np.testing.assert_array_equal(result.x == 0, expected == 0)


@both_intercepts
def test_dual_svm_gives_the_primal_weights(intercept):
    peer = svm.LinearSVC(loss="hinge", fit_intercept=intercept, tol=1e-10, random_state=0)
    peer.set_params(max_iter=100_000).fit(X, SIGNS)
    problem = build(dual_svm, intercept)
    expected = np.append(peer.coef_, peer.intercept_ if intercept else [])
    np.testing.assert_allclose(problem.Af @ solve(problem, tol=1e-12).x, expected, atol=1e-4)


def test_wide_nnls_agrees_with_scipy():
    result = solve(cd.Problem(**least_squares("ineq_const", False)))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(scipy.optimize.nnls(X, Y)[1] ** 2 / 2, rel=1e-6)


def check_random(problem):
    reference = cvxpy_solution(problem)
    assert reference.status == "optimal"
    with warnings.catch_warnings(action="ignore", category=cd.ConvergenceWarning):
        result = cd.solve(problem)
    assert_honest(problem, result, reference.objective)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(reference.objective, rel=2e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(36))
def test_random_problem(seed):
    check_random(random_problem(np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(3))
def test_a_slope_of_mere_rounding_sends_no_variable_afar(seed):
    result = cd.solve(random_problem(np.random.default_rng(31)), tol=1e-10, seed=seed)
    assert result.status == "optimal" and np.abs(result.x).max() < 10


@pytest.mark.parametrize("seed", [19, 29, 189])
def test_larger_random_problem(seed):
    check_random(random_problem(np.random.default_rng(seed), size=50))


@pytest.mark.parametrize("name", ATOMS)
def test_every_atom_as_g(name):
    check_random(random_problem(np.random.default_rng(1), f=["square"], g=[name]))


@pytest.mark.parametrize("name", SMOOTH)
def test_every_smooth_atom_as_f(name):
    check_random(random_problem(np.random.default_rng(1), f=[name], g=["elastic_net"]))


def test_reference_knows_every_built_in_atom_with_a_prox():
    built_in = atoms_builtin.cdframe_atoms()
    assert set(ATOMS) == {atom.name for atom in built_in if atom.proximable}


def test_reference_multiplier_has_the_documented_sign():
    reference = cvxpy_solution(cd.Problem(f="square", h="ineq_const", Ah=[[1.0]], bh=1))
    assert (reference.objective, *reference.x, *reference.y) == pytest.approx((1, 1, -2))


@pytest.mark.parametrize("seed", range(4))
def test_reference_multipliers_solve_the_dual(seed):
    p = random_problem(np.random.default_rng(seed), with_h=True, h=["eq_const"])
    reference = cvxpy_solution(p)
    assert reference.status == "optimal"
    names = ["N", "blocks", "f", "cf", "Af", "bf", "blocks_f", "g", "cg", "Dg", "bg", "Q"]
    tilted = cd.Problem(**{k: getattr(p, k) for k in names}, q=p.q + p.Ah.T @ reference.y)
    dual = cvxpy_solution(tilted).objective - np.sum(reference.y * p.bh)
    assert dual == pytest.approx(reference.objective, abs=1e-5)
