"""Dask arrays as matrices, against the same solve in memory."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, wait
from events import HUNG
from joblib import parallel_config
from sklearn.base import clone

import cdframe as cd
import cdframe.sklearn as models
from cdframe.matrix import _dask, _interface
from cdframe.matrix._dask import DaskMatrix

rng = np.random.default_rng(0)
TALL = rng.standard_normal((900, 24)) * (rng.random((900, 24)) < 0.7) + (np.arange(24) == 3)
WIDE = rng.standard_normal((30, 800)) * (rng.random((30, 800)) < 0.7)
CHUNKS = {"rows": (3, 1), "columns": (1, 3), "both": (2, 2)}


def chunked(X, counts=(3, 1), store=np.asarray):
    array = da.from_array(X, [-(-n // k) for n, k in zip(X.shape, counts, strict=True)])
    return array if store is np.asarray else array.map_blocks(store, dtype=X.dtype)


def target(X):
    return X[:, :5] @ np.arange(-2.0, 3) + np.cos(np.arange(len(X)))


def lasso(X, Af, **changes):
    y = target(X)
    return cd.Problem(**{"f": "square", "Af": Af, "bf": y, "g": "abs", "cg": len(y) / 3} | changes)


@pytest.fixture(autouse=True)
def fetched(monkeypatch):
    """The share of each set of columns that reached the driver. All arrays count as large."""
    sizes, write_out = [], DaskMatrix._write_out

    def spy(matrix, chosen):
        sizes.append(matrix.entries(chosen) / matrix.nnz)
        return write_out(matrix, chosen)

    monkeypatch.setattr(DaskMatrix, "_write_out", spy)
    monkeypatch.setattr(_interface, "LEAST_ROOM", 0)
    yield sizes
    assert max(sizes, default=0) <= 1 / 16


@pytest.fixture
def local():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def with_duplicates(chunk):
    A = sp.csr_array(chunk)
    return sp.csr_array((A.data.repeat(2) / 2, A.indices.repeat(2), 2 * A.indptr), A.shape)


def mixed(chunk):
    return sp.csc_array(chunk) if chunk.sum() > 0 else chunk


STORES = [np.asarray, np.float32, sp.csr_array, sp.csc_matrix, sp.coo_array, with_duplicates, mixed]


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("chunks", [((4, 0, 5), (7,)), ((9,), (2, 0, 1, 4)), (1, 3)])
def test_products(chunks, store, local):
    A = rng.integers(-3, 4, (9, 7)).astype(float)
    matrix = DaskMatrix(da.from_array(A, chunks).map_blocks(store, meta=A[:0, :0]), "A")
    x, r, w, chosen = rng.random(7), rng.random(9), rng.random(9), np.array([0, 3, 4, 6])
    x[:3] = 0
    for ours, expected in [
        (matrix.matvec(x), A @ x),
        (matrix.rmatvec(r), A.T @ r),
        (matrix.squares(), (A**2).sum(axis=0)),
        (matrix.squares(w), w @ A**2),
        (matrix.row_squares(x), A**2 @ x),
        (matrix.take(chosen).matvec(x[chosen]), A[:, chosen] @ x[chosen]),
        (matrix._gram_of(chosen, w, False), (A.T * w)[chosen] @ A[:, chosen]),
    ]:
        np.testing.assert_allclose(ours, expected, atol=1e-13)


MODELS = {
    "lasso": {},
    "huber": {"f": "huber", "cg": 4},
    "groups": {"g": "norm2"},
    "ridge": {"g": "square", "cg": 2000},
    "non-negative": {"g": "nonneg_abs"},
}


@pytest.mark.parametrize(
    ("cut", "store"), [("rows", sp.csr_array), ("columns", np.asarray), ("both", sp.csc_array)]
)
@pytest.mark.parametrize("X", [TALL, WIDE], ids=["tall", "wide"])
@pytest.mark.parametrize("model", MODELS)
def test_solve(model, X, cut, store, local, fetched):
    changes = MODELS[model] | ({"blocks": range(0, X.shape[1] + 1, 4)} if model == "groups" else {})
    result = cd.solve(lasso(X, chunked(X, CHUNKS[cut], store), **changes))
    expected = cd.solve(lasso(X, X, **changes), tol=1e-9)
    assert result.status == "optimal" and result.gap_is_bound
    assert -1e-8 <= result.objective / expected.objective - 1 <= 1e-6
    assert fetched or X is TALL


@pytest.mark.parametrize("X", [TALL, WIDE], ids=["tall", "wide"])
def test_path(X, local):
    ours, expected = (cd.path(lasso(X, Af), [4, 2, 1.9, 1]) for Af in (chunked(X), X))
    assert (ours.status == "optimal").all()
    np.testing.assert_allclose(ours.objective, expected.objective, rtol=2e-6)


ESTIMATORS = {
    "Lasso": models.Lasso(0.1),
    "ElasticNet": models.ElasticNet(0.1, positive=True),
    "GroupLasso": models.GroupLasso([[0, 5], [2, 1], [3, 4, *range(6, 24)]], 0.1),
    "LassoCV": models.LassoCV(alphas=3, cv=2, n_jobs=2),
    "AtomRegressor": models.AtomRegressor("huber"),
    "LogisticRegression": models.LogisticRegression(C=0.1, l1_ratio=0.5),
    "multinomial": models.LogisticRegression(C=0.01, l1_ratio=1, tol=1e-6),
    "LinearSVC": models.LinearSVC(C=0.01),
    "hinge": models.LinearSVC(C=0.001, loss="hinge", fit_intercept=False, tol=1e-6),
    "AtomClassifier": models.AtomClassifier(),
}


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators(name, store, local):
    model, X, y = ESTIMATORS[name], chunked(TALL, (2, 1), store), target(TALL)
    if hasattr(model, "class_weight"):
        y = np.digitize(y, [-1, 1] if name == "multinomial" else [0])
    ours, expected = clone(model).fit(X, da.from_array(y)), clone(model).fit(TALL, y)
    np.testing.assert_allclose(ours.coef_, expected.coef_, atol=2e-3)
    np.testing.assert_allclose(ours.intercept_, expected.intercept_, atol=2e-3)
    assert ours.score(X, y) == pytest.approx(ours.score(TALL, y))


def test_chunks_of_unknown_size_and_the_problems_own_methods(local):
    X = chunked(TALL)
    X = X[X[:, 0] < 100]
    problem = pickle.loads(pickle.dumps(lasso(TALL, X)))
    assert "Dask, in 3 chunks" in repr(problem) and np.isnan(X.shape[0])
    assert problem.objective(1.0) == pytest.approx(lasso(TALL, TALL).objective(1.0))


X, Y = chunked(TALL), target(TALL)
REFUSALS = {
    "Af is a Dask array, and cannot be solved with h": lambda: lasso(TALL, X, h="abs"),
    "Ah is a Dask array": lambda: cd.Problem(h="abs", Ah=X),
    "Q is a Dask collection": lambda: cd.Problem(Q=X.T @ X),
    "method 'cd' sweeps over all": lambda: cd.solve(lasso(TALL, X), "cd"),
    "is a Dask collection": lambda: cd.atoms.square(X @ cd.Variable(24)),
    "X is a Dask array.*this loss": lambda: models.QuantileRegressor().fit(X, Y),
    "X is a Dask array.*bounds": lambda: models.Lasso(bounds=(-1, 1)).fit(X, Y),
    "X is a Dask array.*intercept": lambda: models.LinearSVC(loss="hinge").fit(X, Y > 0),
    "would have to copy": lambda: cd.solve(lasso(WIDE, chunked(WIDE), g="norm2", blocks=[0, 800])),
    "Af contains NaN": lambda: lasso(TALL, chunked(np.where(TALL > 3, np.nan, TALL))),
    "Af must hold real numbers": lambda: lasso(TALL, X.astype(complex)),
    "Af must be a matrix": lambda: lasso(TALL, X[..., None]),
    "Af has a chunk of shape": lambda: lasso(TALL, X.map_blocks(lambda chunk: chunk[1:])),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message, local, fetched):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSALS[message]()
    assert not fetched


def test_on_a_cluster_with_a_compiled_atom_and_a_lost_worker(client, monkeypatch):
    source = """
    double value(double x, const double *p) { return sqrt(1 + x * x); }
    double gradient(double x, const double *p) { return x / sqrt(1 + x * x); }
    """
    loss, array = cd.compile_atom("pseudo_huber", source=source), chunked(TALL, (4, 1)).persist()
    wait(array)
    problem = lasso(TALL, array, f=loss, cg=30)
    calm = cd.solve(problem, tol=1e-4)
    assert calm.objective == pytest.approx(
        cd.solve(lasso(TALL, TALL, f=loss, cg=30)).objective, 1e-4
    )

    holders = client.has_what()
    victim = max(holders, key=lambda address: len(holders[address]))
    nanny = next(n for n in client.cluster.workers.values() if n.worker_address == victim)
    passes, computed = [], _dask._computed

    def end_the_worker_before_the_third_pass(tasks):
        passes.append(tasks)
        if len(passes) == 3:
            nanny.process.process.kill()
        return computed(tasks)

    monkeypatch.setattr(_dask, "_computed", end_the_worker_before_the_third_pass)
    disturbed = cd.solve(problem, tol=1e-4)
    assert victim not in client.has_what()
    assert disturbed.status == "optimal" and disturbed.x.tobytes() == calm.x.tobytes()


def test_a_lazy_array_stays_on_the_workers(client):
    problem = lasso(WIDE, chunked(WIDE, (1, 3), sp.csc_array), cg=40)
    assert sum(map(len, client.has_what().values())) >= 3
    assert cd.solve(problem).objective == pytest.approx(
        cd.solve(lasso(WIDE, WIDE, cg=40)).objective
    )


def test_a_problem_follows_the_current_client(cluster):
    problem = lasso(TALL, chunked(TALL, (2, 1), sp.coo_array))
    x = np.ones(24)
    expected = pytest.approx(lasso(TALL, TALL).objective(x))
    for _ in range(2):
        with Client(cluster) as client:
            assert problem.objective(x) == expected
            assert sum("converted" in str(key) for key in client.futures) == 2
    assert problem.objective(x) == expected


def test_a_problem_outlasts_a_restart(client):
    problem = lasso(TALL, chunked(TALL) + 0)
    client.restart()
    assert cd.solve(problem).objective == pytest.approx(cd.solve(lasso(TALL, TALL)).objective)


def test_a_masked_vector_is_refused(local):
    masked = da.from_array(np.ma.masked_greater(target(TALL), 3), 300)
    with pytest.raises(ValueError, match="bf has masked"):
        lasso(TALL, TALL, bf=masked)
    with pytest.raises(ValueError, match="y has masked"):
        models.Lasso().fit(TALL, masked)


def test_passes_that_overlap_leave_the_configuration_as_it_was(local):
    key = "distributed.admin.large-graph-warning-threshold"
    before = dask.config.get(key)
    began, ends = threading.Semaphore(0), [threading.Event(), threading.Event()]

    def task(k):
        began.release()
        return ends[k].wait(HUNG)

    with ThreadPoolExecutor(2) as pool:
        passes = []
        for k in range(2):
            passes.append(pool.submit(_dask._computed, [dask.delayed(task, name=f"task{k}")(k)]))
            assert began.acquire(timeout=HUNG)
        for end, future in zip(ends, passes, strict=True):
            end.set()
            assert future.result() == [True]
    assert dask.config.get(key) == before


def test_a_piece_that_arrives_unaligned_is_aligned(local, monkeypatch):
    matrix, chosen = DaskMatrix(chunked(WIDE, (1, 1), sp.csc_array), "A"), np.array([1, 5])
    piece = sp.csc_array(WIDE[:, chosen])
    piece.data = np.frombuffer(b"0" + piece.data.tobytes(), offset=1)
    monkeypatch.setattr(_dask, "_computed", lambda _: [[piece]])
    taken = matrix.take(chosen).data
    assert taken.data.flags.aligned and np.array_equal(taken.toarray(), WIDE[:, chosen])


@pytest.mark.slow  # Numba compiles the conversions
@pytest.mark.parametrize("kind", ["coo", "gcxs", "dok"])
def test_chunks_of_the_package_sparse(kind, local):
    sparse = pytest.importorskip("sparse")

    def array(fill):
        return chunked(TALL).map_blocks(
            lambda chunk: sparse.COO.from_numpy(chunk, fill_value=fill).asformat(kind), dtype=float
        )

    np.testing.assert_allclose(DaskMatrix(array(0.0), "A").rmatvec(Y), TALL.T @ Y)
    with pytest.raises(ValueError, match=r"A is sparse with the fill value 1\.0"):
        DaskMatrix(array(1.0), "A")


def test_folds_run_on_the_cluster_through_joblib(client):
    model = models.LassoCV(alphas=5, cv=3)
    executed = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    with parallel_config("dask"):
        ours = clone(model).fit(TALL, Y)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > executed
    np.testing.assert_array_equal(ours.mse_path_, model.fit(TALL, Y).mse_path_)
