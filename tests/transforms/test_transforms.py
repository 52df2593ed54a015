"""Each transform gives the solution and the multipliers of the problem as it was posed."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import cvxpy_solution
from scipy.special import softmax

import cdframe as cd
from cdframe import atoms
from cdframe.hints._task import Task
from cdframe.transforms._fold import Fold

ROWS, SIZE = 40, 12
STEPS = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE), format="csr")


def signed(rng, size):
    return rng.choice([-2.0, 0.5, 1.0], size)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def folded(rng, A, b):
    columns = np.concatenate([rng.permutation(SIZE)[:9], rng.integers(SIZE, size=6)])
    penalty = pick(rng, atoms.abs, atoms.huber, atoms.exp, atoms.pinball(tau=0.2), atoms.square)
    g = pick(rng, atoms.abs, atoms.box(lower=-0.4, upper=0.3), atoms.elastic_net, atoms.log1pexp)
    rows = sp.csr_array((signed(rng, 15), (np.arange(15), columns)), (15, SIZE))
    return {
        **{
            "f": "square",
            "Af": A,
            "bf": b,
            "g": g,
            "cg": 3 * rng.random(SIZE),
            "Dg": signed(rng, SIZE),
        },
        **{"h": [penalty] * 9 + [atoms.ineq_const] * 6, "ch": 3 * rng.random(15)},
        **{"Ah": pick(rng, rows, rows.toarray()), "bh": -0.1 * rng.random(15)},
    }


def varying(rng, A, b):
    rows = np.delete(np.arange(SIZE - 1), rng.integers(SIZE - 1, size=2))
    signs = sp.diags_array(2 * rng.choice([-1.0, 1.0], len(rows)))
    ridge = pick(rng, {}, {"g": "square", "cg": rng.random(SIZE)})
    return {
        "f": "square",
        "bf": b[:SIZE],
        "h": "abs",
        "ch": 0.3,
        "Ah": signs @ STEPS[rows],
        **ridge,
    }


def length(rng, A, b):
    smooth = pick(rng, {}, {"f": "square", "Af": A[:3]})
    edges = pick(rng, [0, ROWS], [0, 15, ROWS])
    return {"h": "norm2", "ch": 2, "Ah": A, "bh": b, "blocks_h": edges, "g": "abs", **smooth}


def kinked(rng, A, b):
    loss = pick(rng, atoms.max0x, atoms.pinball(tau=0.3), atoms.epsilon_insensitive(epsilon=0.4))
    free = np.arange(SIZE) >= rng.integers(3)
    penalty = pick(
        rng,
        {"g": "square", "cg": free * (1 + rng.random(SIZE)), "bg": 0.1, "Dg": signed(rng, SIZE)},
        {"g": atoms.elastic_net(l1_ratio=0.6), "cg": 2},
        {"g": atoms.box(lower=-0.1, upper=0.2), "Q": np.diag(1 + rng.random(SIZE))},
        {"g": "abs", "f": "square", "bf": rng.standard_normal(SIZE)},
    )
    h = pick(rng, loss, [loss] * (ROWS - 3) + [atoms.ineq_const] * 2 + [atoms.eq_const])
    weights = rng.random(ROWS) * (rng.random(ROWS) > 0.1)
    A = pick(rng, A, sp.csr_array(A))
    return {"h": h, "ch": weights, "Ah": A, "bh": 0.3 * b, "q": 0.1 * b[:SIZE], **penalty}


KINDS = {"fold": folded, "variation": varying, "smooth norm": length, "dual": kinked}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", KINDS)
def test_solution_and_multipliers(name, seed):
    rng = np.random.default_rng(seed)
    problem = cd.Problem(
        **KINDS[name](rng, rng.standard_normal((ROWS, SIZE)), rng.standard_normal(ROWS))
    )
    solver = cd.Solver(problem, tol=1e-10, _force=name)
    assert str(solver.plan).startswith(name)
    result, parts = solver.solve(), problem._parts
    assert result.status == "optimal"
    assert name in ("fold", "variation") or result.method.startswith(name)
    assert result.objective == pytest.approx(cvxpy_solution(problem).objective, rel=1e-6, abs=1e-7)
    # Both subgradient conditions say that a proximal step stays where it is.
    x, y, h = result.x, result.y, parts.h
    z, pull = h.matrix.matvec(x), -parts.smooth_gradient(x) - h.matrix.rmatvec(y)
    assert_allclose(h.terms.prox(z + y, np.ones(h.terms.count)), z, atol=1e-4)
    assert_allclose(parts.g.prox(x + pull, np.ones(SIZE)), x, atol=1e-4)


@pytest.mark.parametrize("name", KINDS)
def test_limits_and_callbacks_hold(name):
    rng = np.random.default_rng(1)
    problem = cd.Problem(
        **KINDS[name](rng, rng.standard_normal((ROWS, SIZE)), rng.standard_normal(ROWS))
    )
    stopped = cd.solve(problem, callback=lambda _: True, _force=name)
    assert (stopped.status, stopped.epochs) == ("stopped", 0)
    heard, unheard = (cd.solve(problem, callback=c, _force=name) for c in (id, None))
    assert len(heard.history) > 1 and np.array_equal(heard.x, unheard.x)
    for epochs in (0, 2):
        cut = cd.solve(problem, tol=0, max_epochs=epochs, _force=name)
        assert (cut.status, cut.epochs, len(cut.y)) == ("max_epochs", epochs, problem.Ah.shape[0])


@pytest.mark.parametrize("kink", [1e-10, 1e-5, 0.028365365113521057, 1, 1e8])
def test_two_kinks_in_one_prox(kink):
    result = cd.solve(cd.Problem(g="abs", h="abs", ch=2, bh=[kink]))
    assert result.status == "optimal"
    assert (*result.x, *result.y) == pytest.approx((kink, -1), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_the_prox_of_a_sum_at_any_step(seed):
    rng, size = np.random.default_rng(seed), 200
    kinds = atoms.abs, atoms.square, atoms.huber, atoms.epsilon_insensitive, atoms.pinball(tau=0.2)
    unit = 10 ** rng.uniform(-6, 6, size)
    g, h = (
        {
            f"{k}": pick(rng, *kinds),
            f"c{k}": rng.random(size),
            f"b{k}": unit * rng.normal(size=size),
        }
        for k in "gh"
    )
    parts = cd.Problem(**g, **h)._parts
    both, v = Fold.of(Task(parts)).parts.g, unit * rng.normal(size=size)
    steps = unit * 10 ** rng.uniform(-6, 60, size)

    def cost(x):
        return parts.g.values(x) + parts.h.terms.values(x) + (x - v) ** 2 / (2 * steps)

    x = both.prox(v, steps)
    for share in (*np.geomspace(1e-4, 1, 5), *-np.geomspace(1e-4, 1, 5)):
        assert (cost(x) <= cost(x + share * unit) * (1 + 1e-9)).all()


@pytest.mark.parametrize("place", [1e-12, 1e-6, 1e6])
def test_a_bound_takes_the_slope_of_a_penalty_at_any_scale(place):
    result = cd.solve(
        cd.Problem(f="square", bf=[place, 0], g="abs", h="eq_const", Ah=[1, 0], bh=place)
    )
    assert result.y == pytest.approx([-1])


def test_variation_keeps_a_linear_g():
    step = sp.csr_array([[-1.0, 1.0]])
    problem = cd.Problem(f="square", bf=[0, 0], g="linear", Dg=[1, -1], h="abs", Ah=step, ch=0.1)
    assert cd.solve(problem, tol=1e-10).x == pytest.approx([-0.45, 0.45])


def test_bounds_that_contradict_each_other_are_infeasible():
    problem = cd.Problem(f="square", bf=[1, 2], g=atoms.box(upper=0), h="ineq_const", bh=1)
    assert cd.solve(problem).status == "infeasible"


def test_an_exact_fit_leaves_the_smooth_norm():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((15, 60)), rng.standard_normal(15)
    problem = cd.Problem(h="norm2", Ah=A, bh=b, blocks_h=[0, 15], g="abs", cg=0.01)
    result = cd.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cvxpy_solution(problem).objective, rel=2e-6)


@pytest.mark.parametrize("storage", [np.array, np.asfortranarray, sp.csr_array])
def test_a_users_support_vector_machine_takes_the_dual(storage):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 500)) + 1
    y, w, b = np.sign(X[:, 0] - 1 + rng.standard_normal(400)), cd.Variable(500), cd.Variable()
    hinge, square = (
        cd.compile_atom(name, f"double value(double x) {{ return {formula}; }}")
        for name, formula in [("own_hinge", "fmax(x, 0)"), ("own_square", "x * x")]
    )
    problem = cd.minimize(0.01 * hinge(1 - y * (storage(X) @ w + b)) + 0.5 * square(w))
    result = cd.solve(problem, tol=1e-9)
    assert result.status == "optimal" and result.method.startswith("dual")
    shares, margins = y * result.y, y * (X @ result[w] + result[b])
    assert_allclose(X.T @ shares, result[w], atol=1e-7)
    assert shares.sum() == pytest.approx(0, abs=1e-7)
    assert_allclose(result.y, (result.y + 1 - margins).clip(0, 0.01), atol=1e-6)
    Ah = problem.Ah.toarray() if sp.issparse(problem.Ah) else problem.Ah
    assert_allclose(Ah, -y[:, None] * np.c_[X, np.ones(400)])


def test_the_dual_starts_from_a_point_without_multipliers():
    rng = np.random.default_rng(0)
    X, b = np.c_[rng.standard_normal((300, 30)), np.ones(300)], rng.standard_normal(300)
    problem = cd.Problem(h="abs", Ah=X, bh=b, g="square", cg=np.arange(31) < 30)
    cold = cd.solve(problem, _force="dual")
    warm = cd.solve(problem, _force="dual", x0=cold.x + 1e-3)
    assert (warm.status, warm.method[:4]) == ("optimal", "dual")
    assert warm.objective == pytest.approx(cold.objective, rel=2e-6)


@pytest.mark.parametrize("free", [0, 2])
def test_a_wide_ridge_is_solved_in_the_row_space(free):
    rng = np.random.default_rng(0)
    A, b, q = rng.standard_normal((12, 80)), rng.standard_normal(12), rng.standard_normal(80)
    A[3], ridge = A[2], 0.5 * (np.arange(80) >= free)
    problem = cd.Problem(f="square", Af=A, bf=b, g="square", cg=ridge, q=q)
    expected = np.linalg.solve(A.T @ A + np.diag(ridge), A.T @ b - q / 2)
    for x0 in (None, expected + 0.1):
        result = cd.solve(problem, tol=1e-12, x0=x0, _force="row space")
        assert (result.status, result.method) == ("optimal", "row space, working-set")
        assert_allclose(result.x, expected, atol=1e-6)


def test_a_users_wide_multinomial_takes_the_row_space():
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((30, 2000)), np.eye(3)[rng.integers(3, size=30)]
    W, b = cd.Variable((2000, 3)), cd.Variable(3)
    loss = atoms.logsumexp(X @ W + b, blocks=range(0, 91, 3)) - (Y * (X @ W + b)).sum()
    result = cd.solve(cd.minimize(loss + 5 * atoms.square(W)), tol=1e-10)
    assert result.status == "optimal" and result.method.startswith("row space")
    residual = softmax(X @ result[W] + result[b], axis=1) - Y
    assert_allclose(X.T @ residual, -10 * result[W], atol=1e-5)
    assert_allclose(residual.sum(axis=0), 0, atol=1e-6)


def test_several_outputs_share_their_matrix():
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((300, 60)) + 1, rng.standard_normal((300, 8))
    W, b = cd.Variable((60, 8)), cd.Variable(8)
    penalty = 40 * atoms.norm2(W, blocks=range(0, 481, 8))
    problem = cd.minimize(0.5 * atoms.square(X @ W + b - Y) + penalty + (Y * (X @ W)).sum() * 0)
    result = cd.solve(problem, tol=1e-12)
    residual = Y - X @ result[W] - result[b]
    moved = result[W] + X.T @ residual
    shrunk = moved * np.maximum(1 - 40 / np.linalg.norm(moved, axis=1, keepdims=True), 0)
    assert 0 < result[W].any(axis=1).sum() < 60
    assert_allclose(shrunk, result[W], atol=1e-5)
    assert_allclose(residual.sum(axis=0), 0, atol=1e-5)
    assert_allclose(problem.Af.toarray(), np.kron(np.c_[X, np.ones(300)], np.eye(8)))


@pytest.mark.parametrize("storage", ["csr", "csc"])
@pytest.mark.parametrize("density", [0.2, 1.0])
def test_outputs_are_found_in_a_sparse_matrix(storage, density):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 20)) * (rng.random((50, 20)) < density)
    Af, Y = sp.kron(X, sp.eye(3), format=storage), rng.standard_normal((50, 3))
    solver = cd.Solver(cd.Problem(f="square", Af=Af, bf=Y.ravel()), tol=1e-12, _force="outputs")
    assert str(solver.plan).startswith("outputs")
    assert_allclose(solver.solve().x, np.linalg.lstsq(X, Y)[0].ravel(), atol=1e-6)
    for place in (0, Af.nnz // 2 + 1, Af.nnz - 1):
        changed = Af.copy()
        changed.data[place] += 1
        assert not str(solver.update(Af=changed).plan).startswith("outputs")


@pytest.mark.parametrize("own", [False, True])
def test_a_path_is_followed_through_bounds_and_hints(own):
    rng = np.random.default_rng(0)
    X, b = rng.standard_normal((60, 25)), 3 * rng.standard_normal(60)
    f, g = (
        cd.compile_atom(f"own_{name}", f"double value(double x) {{ return {line}; }}")
        if own
        else name
        for name, line in [("square", "x * x"), ("abs", "fabs(x)")]
    )
    box = atoms.box(lower=-0.1, upper=0.2)
    problem = cd.Problem(f=f, Af=X, bf=b, cf=0.5, g=g, h=box, Ah=sp.eye_array(25))
    lams = np.abs(X.T @ b).max() * np.geomspace(1, 0.01, 30)
    path = cd.path(problem, lams, tol=1e-10)
    assert set(path.status) == {"optimal"} and path.gap_is_bound.all()
    assert (path.y[-1] > 0).any() and (path.y[-1] < 0).any()
    for lam, x, y in zip(lams, path.x, path.y, strict=True):
        moved = x + X.T @ (b - X @ x) - y
        assert_allclose(np.sign(moved) * np.maximum(np.abs(moved) - lam, 0), x, atol=1e-5)
        assert_allclose((x + y).clip(-0.1, 0.2), x, atol=1e-9)


@pytest.mark.parametrize("free", [0, 1])
@pytest.mark.parametrize("slope", [0.0, 0.3])
@pytest.mark.parametrize("lams", [np.geomspace(1e3, 1e-2, 40), [1e3, 1.0, 1e-3]])
def test_a_ridge_path_on_wide_columns_of_uneven_size(lams, slope, free):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 400)) * rng.lognormal(0, 1.5, 400), rng.standard_normal(40)
    weights = 1.0 * (np.arange(400) >= free)
    q = slope * weights * rng.standard_normal(400)
    problem = cd.Problem(f="square", Af=A, bf=b, g="square", cg=weights, q=q)
    assert str(cd.Solver(problem).plan).startswith("row space")
    path = cd.path(problem, lams, tol=1e-8)
    assert all(status == "optimal" for status in path.status) and max(path.epochs) < 30
    for lam, objective in zip(lams, path.objective, strict=True):
        x = np.linalg.solve(A.T @ A + lam * np.diag(weights), A.T @ b - q / 2)
        least = np.sum((A @ x - b) ** 2) + lam * weights @ x**2 + q @ x
        assert objective == pytest.approx(least, rel=1e-7)
