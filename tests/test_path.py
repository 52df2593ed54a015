"""`cd.path` agrees with separate solves, and chooses, limits and reports as documented."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import lasso_path

import cdframe as cd
from cdframe.matrix import StoredMatrix

rng = np.random.default_rng(0)
A = rng.standard_normal((30, 60))
B = A[:, :4] @ [3, -2, 1, 1] + 0.3 * rng.standard_normal(30) + 1
WEIGHTS, SIGNS = rng.uniform(0.5, 2, 60), np.sign(B)
PULL = A.T @ B
TOP = np.abs(PULL).max()
LAMS = TOP * np.geomspace(0.8, 0.02, 6)
LASSO = {"f": "square", "Af": A, "bf": B, "cf": 0.5, "g": "abs", "cg": 1.0}
LOGISTIC = {"f": "log1pexp", "Af": -SIGNS[:, None] * A, "g": "abs", "cg": 1.0}
WITH_ONES, LAST_FREE = np.column_stack([A, np.ones(30)]), np.append(np.ones(60), 0)

# The arguments, and the least multiplier at which the penalised entries are zero.
MODELS = {
    "lasso": (LASSO, TOP),
    "sparse": (LASSO | {"Af": sp.csr_array(A)}, TOP),
    "positive": (LASSO | {"g": "nonneg_abs"}, PULL.max()),
    "weights": (LASSO | {"cg": WEIGHTS}, np.abs(PULL / WEIGHTS).max()),
    "scales": (LASSO | {"Dg": WEIGHTS}, np.abs(PULL / WEIGHTS).max()),
    "group": (
        LASSO | {"g": "norm2", "blocks": np.arange(0, 61, 3)},
        np.linalg.norm(PULL.reshape(-1, 3), axis=1).max(),
    ),
    "elastic net": (LASSO | {"g": cd.atoms.elastic_net(l1_ratio=0.4)}, TOP / 0.4),
    "logistic": (LOGISTIC, np.abs(A.T @ SIGNS).max() / 2),
    "intercept": (LASSO | {"Af": WITH_ONES, "cg": LAST_FREE}, np.abs(A.T @ (B - B.mean())).max()),
    "logistic intercept": (
        LOGISTIC | {"Af": -SIGNS[:, None] * WITH_ONES, "cg": LAST_FREE},
        np.abs(A.T @ (SIGNS - SIGNS.mean())).max() / 2,
    ),
    "quantile": ({"g": "abs", "cg": 1.0, "h": "abs", "Ah": A, "bh": B}, np.abs(A.T @ SIGNS).max()),
    "zero sum": (LASSO | {"h": "eq_const", "Ah": np.ones(60)}, np.ptp(PULL) / 2),
}


def at(arguments, lam):
    return cd.Problem(**arguments | {"cg": lam * arguments["cg"]})


def assert_solves(arguments, path, tol=1e-6):
    assert (path.status == "optimal").all()
    for lam, x, objective, gap in zip(path.lams, path.x, path.objective, path.gap, strict=True):
        problem = at(arguments, lam)
        best = cd.solve(problem, tol=1e-10).objective
        assert objective == pytest.approx(best, rel=10 * tol if "h" in arguments else tol)
        if "h" not in arguments:
            assert objective == pytest.approx(problem.objective(x), rel=1e-10)
            assert objective - best - 1e-12 * best <= gap <= tol * objective


@pytest.fixture
def lasso():
    return cd.Problem(**LASSO)


@pytest.mark.parametrize("shape", [(30, 60), (200, 20), (40, 3000)])
@pytest.mark.parametrize("store", [np.ascontiguousarray, np.asfortranarray, sp.csc_array])
def test_agrees_with_scikit_learn(shape, store):
    rng = np.random.default_rng(1)
    X = rng.standard_normal(shape)
    y = X[:, :5].sum(axis=1) + rng.standard_normal(len(X))
    lams = np.abs(X.T @ y).max() * np.geomspace(1, 0.05, 15)
    path = cd.path(cd.Problem(f="square", Af=store(X), bf=y, cf=0.5, g="abs"), lams, tol=1e-11)
    expected = lasso_path(X, y, alphas=lams / len(y), tol=1e-12, max_iter=10**5)[1].T
    np.testing.assert_allclose(path.x, expected, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_separate_solves(name):
    arguments, top = MODELS[name]
    assert_solves(arguments, cd.path(cd.Problem(**arguments), top * np.geomspace(1.1, 0.03, 5)))


@pytest.mark.parametrize("name", MODELS)
def test_default_grid_starts_where_the_solution_leaves_the_kink(name):
    arguments, top = MODELS[name]
    lams = cd.path(cd.Problem(**arguments), callback=lambda record: True).lams
    assert np.abs(cd.solve(at(arguments, lams[0]), tol=1e-9).x[:60]).max() < 1e-6
    if name == "zero sum":  # its multiplier at zero is not unique
        assert lams[0] >= top * (1 - 1e-6)
    else:
        np.testing.assert_allclose(lams, top * np.geomspace(1, 0.01, 100), rtol=1e-5)


@pytest.mark.parametrize(("columns", "depth"), [(60, 1e-2), (10, 1e-3)])
def test_default_path(columns, depth):
    path = cd.path(cd.Problem(**LASSO | {"Af": A[:, :columns]}))
    assert path.x.shape == (100, columns) and path.y.shape == (100, 0)
    assert path.objective.shape == path.gap.shape == path.epochs.shape == (100,)
    assert (path.status == "optimal").all() and not path.x[0].any() and path.x[1].any()
    assert path.lams[-1] == pytest.approx(depth * path.lams[0])


@pytest.mark.parametrize("g", ["abs", "nonneg_abs", "square"])
@pytest.mark.parametrize("lams", [[20, 1, 0], [0, 1, 20, 500], [5, 5, 0, 0, 50, 5], [3]])
def test_any_order_and_zero(g, lams):
    arguments = LASSO | {"Af": A[:, :10], "g": g}
    path = cd.path(cd.Problem(**arguments), lams)
    assert path.lams.tolist() == lams
    assert_solves(arguments, path)
    assert g != "nonneg_abs" or path.x.min() >= 0


def test_screened_blocks_come_back():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((6000, 400)).T
    arguments = LASSO | {"Af": X, "bf": X[:, :20] @ rng.standard_normal(20)}
    lams = np.abs(X.T @ arguments["bf"]).max() * np.array([0.9, 0.1, 2, 0.5, 0.05])
    assert_solves(arguments, cd.path(cd.Problem(**arguments), lams))


@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in ("cd", "anderson", "pdcd", "smart", "alm")]
    + [{"method": "cd", "selection": "shuffle", "screening": True}, {"tol": 1e-9}],
    ids=str,
)
def test_methods_and_options(lasso, options):
    assert_solves(LASSO, cd.path(lasso, LAMS[:4], **options), options.get("tol", 1e-6))


def test_warm_starts(lasso):
    first = cd.path(lasso, [2, 2], tol=1e-9)
    assert first.epochs[0] > 0 and first.epochs[1] == 0
    assert cd.path(lasso, [2], x0=first.x[0]).epochs[0] == 0


def test_repeats_exactly_and_leaves_its_input_alone(lasso):
    lams, before = LAMS.copy(), lasso.objective(np.ones(60))
    first, second = (cd.path(lasso, lams, seed=3) for _ in range(2))
    assert (first.x == second.x).all() and not np.shares_memory(first.lams, lams)
    assert (lams == LAMS).all() and lasso.objective(np.ones(60)) == before


def test_verbose_shows_progress(lasso, capsys):
    cd.path(lasso, LAMS, verbose=True)
    assert any(capsys.readouterr())


def test_epoch_limit_holds_for_each_value_and_warns_once(lasso):
    with pytest.warns(cd.ConvergenceWarning, match="of 6 solves fell short") as caught:
        path = cd.path(lasso, LAMS, method="cd", max_epochs=2, tol=1e-12)
    assert [warning.filename for warning in caught] == [__file__]
    assert path.epochs.max() == 2 < path.epochs.sum() and path.status[-1] == "max_epochs"
    assert cd.path(lasso, LAMS, max_epochs=2, tol=0).epochs.max() == 2


def test_time_limit(lasso):
    with pytest.warns(cd.ConvergenceWarning, match="max_time"):
        path = cd.path(lasso, LAMS, max_time=1e-9)
    assert (path.status == "max_time").all() and np.isfinite(path.objective).all()


@pytest.mark.parametrize("name", ["lasso", "quantile"])
def test_callback_stops_the_whole_path(name):
    (arguments, top), records = MODELS[name], []
    problem, lams = cd.Problem(**arguments), top / TOP * LAMS
    cd.path(problem, lams[:2], callback=records.append)
    answers = iter([False] * len(records) + [True])
    path = cd.path(problem, lams, callback=lambda record: next(answers))
    assert list(path.status[:2]) == ["optimal"] * 2 and list(path.status[3:]) == ["stopped"] * 3
    assert (path.x[3:] == path.x[2]).all() and np.isinf(path.gap[3:]).all()
    assert path.objective[-1] == pytest.approx(at(arguments, lams[-1]).objective(path.x[-1]))


def test_stop_at_the_check_that_certifies_a_value_is_kept(lasso):
    path = cd.path(lasso, [2 * TOP, *LAMS], callback=lambda record: record.gap < 1e-9)
    assert path.status[-1] == "stopped" and not path.x.any()


def test_goes_on_after_an_unbounded_value():
    path = cd.path(cd.Problem(q=[1.0, -2.0], g="abs"), [3, 1, 3])
    assert list(path.status) == ["optimal", "unbounded", "optimal"] and not path.x[2].any()


@pytest.mark.parametrize("lams", [[], [1, -1], [np.nan], [np.inf], [[1, 2], [3, 4]], "ab", [1j]])
def test_bad_lams_are_named(lasso, lams):
    with pytest.raises((ValueError, TypeError), match="lams"):
        cd.path(lasso, lams)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"g": None, "cg": None}, {}, "no g"),
        ({"g": "square"}, {}, "give lams"),
        ({"g": "box_zero_one"}, {}, "give lams"),
        ({"cg": 0}, {}, "give lams"),
        ({"cg": 1e200}, {"lams": [1e200]}, "overflows"),
        ({}, {"method": "newton"}, "method"),
        ({}, {"toll": 1}, "toll"),
        ({}, {"tol": -1}, "tol"),
        ({}, {"x0": [1, 2]}, "x0"),
    ],
)
def test_bad_input_is_refused(changes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cd.path(cd.Problem(**LASSO | changes), **options)


def test_needs_a_problem():
    with pytest.raises(TypeError, match="Problem"):
        cd.path(A)


def test_pickles(lasso):
    path = cd.path(lasso, LAMS)
    copy = pickle.loads(pickle.dumps(path))
    for field in ("lams", "x", "y", "status", "objective", "gap", "epochs", "time"):
        np.testing.assert_array_equal(getattr(copy, field), getattr(path, field))
    assert copy.status[0] is cd.Status.OPTIMAL and "6 optimal" in repr(copy)


@pytest.mark.parametrize("noise", [1, 1e-7])
@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
def test_a_tall_path_is_judged_on_the_data_though_it_seldom_reads_them(store, noise, monkeypatch):
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((3000, 30)), rng.integers(0, 3, 3000) / 2
    X[:, 1], X[:, 2] = 0, X[:, 3]
    y = X[:, :8].sum(axis=1) + noise * rng.standard_normal(3000)
    problem = cd.Problem(f="square", Af=store(X), bf=y, cf=weights, g="abs")
    lams, passes, product = np.geomspace(1e4, 1e-4, 30), [], StoredMatrix.rmatvec
    with monkeypatch.context() as patch:
        patch.setattr(StoredMatrix, "rmatvec", lambda A, r: passes.append(len(r)) or product(A, r))
        path = cd.path(problem, lams)
    assert (passes.count(3000) == 1) == (noise == 1)
    assert (path.status == "optimal").all()
    for lam, x, objective, gap in zip(lams, path.x, path.objective, path.gap, strict=True):
        own = cd.Problem(f="square", Af=X, bf=y, cf=weights, g="abs", cg=lam)
        assert objective == pytest.approx(own.objective(x), rel=1e-7)
        assert own.objective(x) - cd.solve(own).objective <= gap + 1e-9 * objective
        assert gap <= 1e-6 * objective
