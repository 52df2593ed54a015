"""What the estimators add to scikit-learn's, and the input that they take and refuse."""

import dataclasses
import pickle
import subprocess
import sys
import tracemalloc
from importlib import import_module
from pathlib import Path

import cvxpy as cp
import dask
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from estimators import ESTIMATORS, quick, target
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupKFold

import cdframe as cd
import cdframe.sklearn
import cdframe.sklearn as cs
from cdframe.matrix import StoredMatrix
from cdframe.matrix._centred import CentredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix

rng = np.random.default_rng(1)
X = (rng.standard_normal((40, 6)) + 1) * (rng.random((40, 6)) < 0.7)
Y = X @ [2, -2, 1, -1, 0.5, 0] + rng.standard_normal(40) - 4
SIGNS = np.where(Y + rng.standard_normal(40) > -4, 1, -1)
WEIGHTS, OFFSET = rng.random(40) + 0.5, rng.standard_normal(40)
SHARES, FACTORS = WEIGHTS / WEIGHTS.sum(), np.array([1, 2, 0, 0.5, 1, 3])
INF = np.inf
BOUNDS = {
    "none": None,
    "signs": ([0, 0, -INF, -INF, -INF, -INF], [INF, INF, 0, INF, 0, INF]),
    "box": ([-INF, -0.3, -1, -1, -1, 0.1], 0.4),
}
GROUPS = [[4, 0], [1], [5, 2, 3]]


def l1(w):
    return FACTORS @ cp.abs(w)


def l2(w):
    return FACTORS @ cp.square(w) / 2


def group_norms(w):
    return sum(f * cp.norm(w[group]) for f, group in zip([1, 0, 2], GROUPS, strict=True))


MODELS = {
    "lasso": (cs.Lasso(0.1), lambda z, w: SHARES @ (Y - z) ** 2 / 2 + 0.1 * l1(w)),
    "net": (cs.ElasticNet(0.2), lambda z, w: SHARES @ (Y - z) ** 2 / 2 + 0.1 * (l1(w) + l2(w))),
    "group": (
        cs.GroupLasso(GROUPS, 0.2, penalty_factors=[1, 0, 2]),
        lambda z, w: SHARES @ (Y - z) ** 2 / 2 + 0.2 * group_norms(w),
    ),
    "quantile": (
        cs.QuantileRegressor(quantile=0.3, alpha=0.02),
        lambda z, w: SHARES @ cp.maximum(0.3 * (Y - z), 0.7 * (z - Y)) + 0.02 * l1(w),
    ),
    "logistic": (
        cs.LogisticRegression(),
        lambda z, w: WEIGHTS @ cp.logistic(-cp.multiply(SIGNS, z)) + l2(w),
    ),
    "hinge": (
        cs.LinearSVC(loss="hinge"),
        lambda z, w: WEIGHTS @ cp.pos(1 - cp.multiply(SIGNS, z)) + l2(w),
    ),
    "hinge-dual": (
        cs.LinearSVC(loss="hinge", penalty_factors=FACTORS + 1),
        lambda z, w: WEIGHTS @ cp.pos(1 - cp.multiply(SIGNS, z)) + l2(w) + cp.sum_squares(w) / 2,
    ),
    "huber": (
        cs.AtomRegressor(cd.atoms.huber(delta=0.5), alpha=0.05),
        lambda z, w: SHARES @ cp.huber(Y - z, 0.5) / 2 + 0.05 * l1(w),
    ),
    "atom-hinge": (
        cs.AtomClassifier("max0x", "norm2", margin=1, groups=GROUPS, penalty_factors=[1, 0, 2]),
        lambda z, w: SHARES @ cp.pos(1 - cp.multiply(SIGNS, z)) + 0.01 * group_norms(w),
    ),
}


def configured(name, **options):
    model = clone(MODELS[name][0]).set_params(**options)
    if model.penalty_factors is None:
        model.set_params(penalty_factors=FACTORS)
    return model, SIGNS if is_classifier(model) else Y


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("name", MODELS)
def test_weights_factors_bounds_and_offsets(name, bounds):
    w, b, constraints = cp.Variable(6), cp.Variable(), []
    if BOUNDS[bounds]:
        lower, upper = (np.clip(side, -1e3, 1e3) for side in BOUNDS[bounds])
        constraints = [w >= lower, w <= upper]
    objective = MODELS[name][1](X @ w + b + OFFSET, w)
    best = cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")
    for data in (X, sp.csc_array(X)):
        model, y = configured(name, bounds=BOUNDS[bounds])
        model.fit(data, y, WEIGHTS, offset=OFFSET)
        w.value, b.value = model.coef_.ravel(), np.ravel(model.intercept_)[0]
        assert objective.value == pytest.approx(best, rel=1e-6)
        assert all(np.max(constraint.violation()) == 0 for constraint in constraints)
        score = getattr(model, "decision_function", model.predict)
        assert_allclose(score(data, offset=OFFSET), X @ w.value + b.value + OFFSET)


def test_multinomial_offsets_and_bounds():
    y, offset = np.arange(40) % 3, np.column_stack([OFFSET, -OFFSET, WEIGHTS])
    W, b = cp.Variable((6, 3)), cp.Variable((1, 3))
    Z = X @ W + np.ones((40, 1)) @ b + offset
    objective = cp.sum(cp.log_sum_exp(Z, axis=1)) - cp.sum(Z[np.arange(40), y]) + cp.sum(l2(W))
    best = cp.Problem(cp.Minimize(objective), [cp.abs(W) <= 0.2]).solve(solver="CLARABEL")
    model = cs.LogisticRegression(penalty_factors=FACTORS, bounds=(-0.2, 0.2))
    model.fit(X, y, offset=offset)
    W.value, b.value = model.coef_.T, model.intercept_[None, :]
    assert objective.value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["lasso", "group", "logistic", "huber"])
def test_a_warm_start_at_the_solution_needs_no_work(name):
    model, y = configured(name, warm_start=True, tol=1e-12)
    coef = model.fit(X, y).coef_
    assert_allclose(model.set_params(max_iter=1, tol=1e-6).fit(X, y).coef_, coef, atol=1e-6)
    assert model.set_params(max_iter=None).fit(X, y).coef_.shape == coef.shape


def test_a_limit_warns():
    with pytest.warns(cd.ConvergenceWarning):
        cs.Lasso(0.01, max_iter=0).fit(X, Y)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_the_grid_starts_where_the_first_penalised_feature_enters(store):
    top = cs.LassoCV(alphas=2, cv=2, penalty_factors=FACTORS).fit(store(X), Y).alphas_[0]
    for scale, count in ((1.001, 1), (0.999, 2)):
        coef = cs.Lasso(scale * top, penalty_factors=FACTORS).fit(X, Y).coef_
        assert np.count_nonzero(coef) == count


def test_folds_in_other_processes():
    model = cs.LassoCV(alphas=3, cv=GroupKFold(2), bounds=(-1, 1))
    errors = model.fit(X, Y, groups=np.arange(40) % 4).mse_path_
    with parallel_config(backend="multiprocessing"):
        model.set_params(n_jobs=2).fit(X, Y, groups=np.arange(40) % 4)
    assert_allclose(model.mse_path_, errors)


def test_a_penalty_with_a_domain_leaves_the_intercept_free():
    model = cs.AtomRegressor(penalty="simplex").fit(X, Y)
    assert model.coef_.sum() == pytest.approx(1) and model.intercept_ < -1


def test_a_compiled_loss_survives_cloning_and_pickling():
    source = """
        double value(double x, const double *p)    { return x * x / 2; }
        double gradient(double x, const double *p) { return x; }
    """
    model = clone(cs.AtomRegressor(cd.compile_atom("half_square", source), alpha=0.1))
    model = pickle.loads(pickle.dumps(model)).fit(X, Y)
    assert_allclose(model.coef_, cs.Lasso(0.1).fit(X, Y).coef_, atol=1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_pickles_are_public_and_versioned(name):
    model = quick(name)
    model.fit(X, target(model, Y, SIGNS))
    assert b"cdframe.sklearn._" not in pickle.dumps(model)
    assert vars(pickle.loads(pickle.dumps(model))).keys() == vars(model).keys()
    with pytest.raises(ValueError, match="upgrade cdframe"):
        clone(model).__setstate__(model.__getstate__() | {"format": 99})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_dask_takes_an_estimator_whole(name):
    model = quick(name)
    before = dask.base.tokenize(model)
    model.fit(X, target(model, Y, SIGNS))
    assert not dataclasses.is_dataclass(model) and dask.base.tokenize(model) != before
    assert dask.compute(model, dask.delayed(1))[0] is model


def test_the_benchmark_runs(capsys, tmp_path, monkeypatch):
    (tmp_path / "bench").symlink_to(Path(__file__).parents[2] / "bench")
    monkeypatch.syspath_prepend(tmp_path)
    estimators = import_module("bench.estimators")
    assert estimators.main(["--quick", "--peers=", "tall"]) == 0
    assert "| tall | LassoCV | cdframe |" in capsys.readouterr().out


def test_a_missing_scikit_learn_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import cdframe.sklearn"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError" in run.stderr and "cdframe[sklearn]" in run.stderr


@pytest.mark.parametrize("sparse", [False, True])
def test_an_intercept_does_not_copy_the_data(sparse):
    data = np.random.default_rng(0).random((400, 5000))
    data = sp.csc_array(data * (data > 0.7)) if sparse else data
    y = data[:, :3] @ np.ones(3)
    tracemalloc.start()
    model = cs.Lasso(0.02).fit(data, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.coef_[:3].all() and peak < 4 * data.size


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
def test_far_and_constant_columns(store, monkeypatch):
    monkeypatch.setattr("cdframe.sklearn.data._design.SMALL_MATRIX", 0)
    data = np.column_stack([X + 1e8, np.full(40, 0.1)])
    coef = cs.Lasso(0).fit(store(data), Y).coef_
    assert_allclose(coef, [*cs.Lasso(0).fit(X, Y).coef_, 0], atol=1e-4)


BASE, TARGET = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]), np.array([6, 4, 2, 0])


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.float32,
        np.ma.array,
        lambda a: a.view(np.matrix),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(float).repeat(2, axis=1)[:, ::2],
        lambda a: pd.DataFrame(a).astype("Int64"),
        sp.coo_matrix,
        sp.dok_array,
    ],
)
def test_every_kind_of_matrix(convert):
    model = cs.Lasso(0.5).fit(convert(BASE), TARGET[:, None])
    assert_allclose(model.coef_, [1.5, 0.5], atol=1e-6)
    assert_allclose(model.predict(convert(BASE)), [5, 4, 2, 1], atol=1e-6)


def out_of_range():
    matrix = sp.csr_array(X)
    matrix.indices[0] = 99
    return matrix


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (cs.Lasso(-1), {}, "alpha"),
        (cs.Lasso(bounds=(1, 0)), {}, "lower 1, upper 0"),
        (cs.Lasso(bounds=1), {}, "pair"),
        (cs.Lasso(penalty_factors=[1, 2]), {}, r"penalty_factors has shape \(2,\)"),
        (cs.ElasticNet(l1_ratio=2), {}, "l1_ratio"),
        (cs.ElasticNetCV(l1_ratio=0), {}, "give alphas"),
        (cs.GroupLasso(4), {}, "do not divide"),
        (cs.GroupLasso([[0, 1], [1, 2]]), {}, "exactly once"),
        (cs.LogisticRegression(C=0), {}, "C must be positive"),
        (cs.LinearSVC(multi_class="crammer_singer"), {}, "multi_class"),
        (cs.QuantileRegressor(quantile=1), {}, "quantile"),
        (cs.AtomRegressor("hubr"), {}, "loss: .*huber"),
        (cs.AtomRegressor("norm2"), {"sample_weight": WEIGHTS}, "no weights"),
        (cs.Lasso(), {"sample_weight": -WEIGHTS}, "sample_weight must not be negative"),
        (cs.Lasso(), {"offset": [1, 2]}, "offset has shape"),
        (cs.Lasso(), {"X": np.ma.masked_equal(X, 0)}, "X has masked"),
        (cs.Lasso(), {"X": X.astype(str)}, "not text"),
        (cs.Lasso(), {"X": out_of_range()}, "out of range"),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(**({"X": X, "y": SIGNS} | arguments))


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize("ones", [False, True])
def test_implicit_matrices(ones, count, store, monkeypatch):
    monkeypatch.setattr("cdframe.matrix._centred._MANY", 2)
    centre = np.array([1.0, 0, 0, -2, 0, 0.5])
    matrix = CentredMatrix(StoredMatrix(store(X), "X"), centre, 1.0 * SIGNS, ones)
    A = SIGNS[:, None] * np.column_stack([X - centre, np.ones((40, int(ones)))])
    if count:
        matrix, A = KroneckerMatrix(matrix, count), np.kron(A, np.eye(count))
    r, x = (np.random.default_rng(0).random(size) for size in A.shape)
    assert_allclose(matrix.matvec(x), A @ x)
    assert_allclose(matrix.rmatvec(r), r @ A)
    assert_allclose(matrix.squares(), (A**2).sum(axis=0))
    assert_allclose(matrix.squares(r), r @ A**2)
    assert_allclose(matrix.row_squares(x), A**2 @ x)
    for chosen in ([0, 2, len(x) - 1], [len(x) - 1], [1]):
        assert_allclose(sp.csc_array(matrix.take(np.array(chosen)).data).toarray(), A[:, chosen])
    assert_allclose(matrix.gram(r), A.T * r @ A, atol=1e-12)


def test_parameters_of_atoms_nest():
    model = cdframe.sklearn.AtomRegressor("huber").set_params(loss__delta=2, alpha=0.5)
    assert model.loss == cd.atoms.huber(delta=2) and model.get_params()["loss__delta"] == 2
    with pytest.raises(ValueError, match="loss__width"):
        model.set_params(loss__width=1)


def test_parameters_of_a_block_penalty_follow_their_features_but_not_their_ranks():
    source = """
    double value(const double *x, int64_t n, const double *w) {
        double sum = 0;
        for (int64_t i = 0; i < n; i++) sum += w[i] * fabs(x[i]);
        return sum;
    }
    void prox(const double *x, int64_t n, double step, const double *w, double *out) {
        for (int64_t i = 0; i < n; i++) out[i] = x[i] - fmax(-step * w[i], fmin(x[i], step * w[i]));
    }"""
    rng, w, groups = np.random.default_rng(0), np.array([4.0, 3, 2, 1]), [[0, 2], [1, 3]]
    X, y = rng.standard_normal((30, 4)), rng.standard_normal(30)
    atom, fit = cd.compile_atom("weighted", source, separable=False), cdframe.sklearn.AtomRegressor
    plain = fit("square", "abs", penalty_factors=w).fit(X, y)
    assert np.allclose(
        fit("square", atom(w=w), groups=groups).fit(X, y).coef_, plain.coef_, atol=1e-4
    )
    ranked = cd.atoms.sorted_l1(weights=w)
    together = fit("square", ranked, groups=2).fit(X[:, [0, 2, 1, 3]], y).coef_[[0, 2, 1, 3]]
    assert np.allclose(fit("square", ranked, groups=groups).fit(X, y).coef_, together, atol=1e-4)
