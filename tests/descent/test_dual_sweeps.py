"""Wide problems with a quadratic g are solved in the dual, with true gaps."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import cdframe as cd

M, N = 40, 400
rng = np.random.default_rng(0)
A = rng.standard_normal((M, N)) / np.sqrt(N)
B, COUNTS = rng.standard_normal(M), rng.poisson(2, M)
RIDGE = {"f": "square", "Af": A, "bf": B, "cf": 0.5, "g": "square", "cg": 0.5}
LOGISTIC = RIDGE | {"f": "log1pexp", "bf": 0.0, "cf": 1.0}
HUBER = cd.atoms.huber(delta=0.3)
LOSSES = {
    "ridge": RIDGE,
    "logistic": LOGISTIC,
    "huber": RIDGE | {"f": HUBER},
    "poisson": LOGISTIC | {"f": "exp", "q": -A.T @ COUNTS},
}
VARIANTS = {
    "plain": {},
    "weights": {"cf": rng.uniform(0.2, 2, M), "cg": rng.uniform(0.2, 2, N)},
    "shifts": {
        "bf": rng.standard_normal(M),
        "bg": rng.standard_normal(N),
        "Dg": rng.uniform(0.5, 2, N) * rng.choice([-1, 1], N),
    },
    "q": {"q": rng.standard_normal(N)},
    "zero weights": {"cf": np.arange(M) % 4 / 2},
    "empty rows": {"Af": A * (np.arange(M) % 5 > 0)[:, None]},
    "empty sparse rows": {"Af": sp.csr_array(A * (np.arange(M) % 5 > 0)[:, None])},
}


def derivatives(f, z):
    """The value, slope and curvature of a loss."""
    if f is HUBER:
        slope = np.clip(z, -0.3, 0.3)
        return slope * (z - slope / 2), slope, 1.0 * (slope == z)
    if f == "log1pexp":
        return np.logaddexp(0, z), expit(z), expit(z) * expit(-z)
    return (z * z, 2 * z, 2 + 0 * z) if f == "square" else (np.exp(z),) * 3


def reference(f, Af, bf, cf, g, cg, Dg=1.0, bg=0.0, q=0.0):
    """The objective in NumPy, and its minimum by damped Newton steps."""
    X = (Af.toarray() if sp.issparse(Af) else Af).astype(float)

    def objective(x):
        return np.sum(cf * derivatives(f, X @ x - bf)[0]) + np.sum(cg * (Dg * x - bg) ** 2 + q * x)

    x, ridge = np.zeros(X.shape[1]), 2 * cg * Dg**2
    for _ in range(100):
        _, slope, curvature = derivatives(f, X @ x - bf)
        gradient = X.T @ (cf * slope) + 2 * cg * Dg * (Dg * x - bg) + q
        R = np.sqrt(cf * curvature)[:, None] * X
        S = R / ridge
        step = gradient / ridge - S.T @ np.linalg.solve(np.eye(len(X)) + S @ R.T, S @ gradient)
        if gradient @ step < 1e-14 * abs(objective(x)):
            return objective, objective(x)
        while objective(x - step) > objective(x) - gradient @ step / 4:
            step /= 2
        x -= step
    raise AssertionError("the reference did not converge")


def solved(arguments, **options):
    """Solve, and check that every gap reported on the way bounds the true error."""
    result = cd.solve(cd.Problem(**arguments), **options)
    objective, best = reference(**arguments)
    assert result.objective == pytest.approx(objective(result.x), rel=1e-10)
    assert result.gap_is_bound
    for record in (*result.history, result):
        assert record.objective - best <= record.gap + 1e-12 * abs(best)
    if result.status == "optimal":
        assert result.gap <= options.get("tol", 1e-6) * abs(result.objective)
    return result


def certified_in_dual(arguments, **options):
    result = solved(arguments, **options)
    return (result.status, result.method) == ("optimal", "dual-cd")


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("loss", LOSSES)
def test_models(loss, variant):
    assert certified_in_dual(LOSSES[loss] | VARIANTS[variant])


@pytest.mark.parametrize("tol", [1e-2, 1e-11])
@pytest.mark.parametrize("loss", LOSSES)
def test_tolerances(loss, tol):
    assert certified_in_dual(LOSSES[loss], tol=tol)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array])
def test_storage(store, dtype):
    matrix = store(A.astype(dtype))
    assert certified_in_dual(LOGISTIC | {"Af": matrix}, tol=1e-9)
    assert abs(matrix - store(A.astype(dtype))).max() == 0


@pytest.mark.parametrize("loss", LOSSES)
def test_warm_start(loss):
    cold = solved(LOSSES[loss], tol=1e-11)
    warm = solved(LOSSES[loss], x0=cold.x)
    assert warm.status == "optimal" and warm.epochs <= 1


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize("loss", LOSSES)
def test_poor_start(loss, size):
    assert solved(LOSSES[loss], x0=size * np.cos(np.arange(N))).status == "optimal"


@pytest.mark.parametrize("epochs", [0, 1, 2])
def test_epoch_limit(epochs):
    with pytest.warns(cd.ConvergenceWarning):
        result = solved(RIDGE, max_epochs=epochs, tol=1e-12)
    assert (result.status, result.epochs) == ("max_epochs", epochs)


def test_other_ends():
    assert solved(LOGISTIC, tol=0, max_epochs=100).epochs == 100
    assert solved(RIDGE, tol=1e-12, check_every=1, callback=lambda r: True).status == "stopped"
    with pytest.warns(cd.ConvergenceWarning):
        assert solved(RIDGE, max_time=1e-9).status == "max_time"


def test_checks_come_as_often_as_asked():
    epochs = [record.epochs for record in solved(RIDGE, tol=1e-10, check_every=2).history]
    assert np.diff([0, *epochs]).max() <= 2


def test_one_seed_gives_one_result():
    assert (solved(LOGISTIC, seed=5).x == solved(LOGISTIC, seed=5).x).all()


@pytest.mark.parametrize("loss", ["ridge", "logistic"])
def test_ill_conditioned_dual_falls_back(loss):
    nearly_equal_rows = 100 * A[0] * np.sign(B)[:, None] + A
    result = solved(LOSSES[loss] | {"Af": nearly_equal_rows, "cg": 0.01}, _force="dual-cd")
    assert result.status == "optimal" and result.method.startswith("working-set")


@pytest.mark.parametrize(
    "changes",
    [{"Af": A[:, :200]}, {"Af": A.T, "bf": 1.0}, {"cg": np.arange(N) // 50}, {"Q": sp.eye(N)}],
    ids=["small", "tall", "many unpenalised", "Q"],
)
def test_other_problems_stay_in_the_primal(changes):
    result = cd.solve(cd.Problem(**RIDGE | changes))
    assert (result.status, result.method) == ("optimal", "working-set")


@pytest.mark.parametrize("free", [1, 3])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_few_unpenalised_variables(loss, free):
    arguments = LOSSES[loss] | {"cg": 0.5 * (np.arange(N) >= free), "bg": 1.0}
    result = cd.solve(cd.Problem(**arguments), tol=1e-9)
    assert (result.status, result.method) == ("optimal", "dual-cd")
    _, slope, _ = derivatives(arguments["f"], A @ result.x - arguments["bf"])
    pull = A.T @ (arguments["cf"] * slope) + arguments.get("q", 0)
    np.testing.assert_allclose(pull, 2 * arguments["cg"] * (1 - result.x), atol=1e-3)


def test_path():
    path = cd.path(cd.Problem(**LOGISTIC), [10, 1, 0.1, 1])
    assert (path.status == "optimal").all()
    for lam, objective, gap in zip(path.lams, path.objective, path.gap, strict=True):
        best = reference(**LOGISTIC | {"cg": 0.5 * lam})[1]
        assert objective - best - 1e-12 * best <= gap <= 1e-6 * objective


def test_going_back_along_an_epoch_saves_epochs_where_rows_are_alike(monkeypatch):
    rng = np.random.default_rng(0)
    X = sp.random_array((2000, 4000), density=0.005, random_state=rng).toarray()
    X[:, :5] += 0.5 * rng.random((2000, 5))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    signs = np.sign(X @ rng.standard_normal(4000))
    problem = cd.Problem(f="log1pexp", Af=sp.csr_array(X * signs[:, None]), g="square", cg=0.5)
    with_it = cd.solve(problem, tol=1e-12)
    monkeypatch.setattr("cdframe.descent._dual_sweeps._Dual._retreat", lambda self: None)
    without = cd.solve(problem, tol=1e-12)
    assert with_it.objective == pytest.approx(without.objective, rel=1e-11)
    assert with_it.epochs < without.epochs
