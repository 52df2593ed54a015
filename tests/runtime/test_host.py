"""cdframe neither disturbs the program around it, nor is disturbed by it."""

import contextvars
import io
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from events import HUNG
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

import cdframe as cd
import cdframe.sklearn as cs
from cdframe.runtime import _memory, _threads
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._deadline import Late, leave_if_late, until_deadline
from cdframe.runtime._threads import aside, in_order, using_threads
from cdframe.sklearn.models import _base, _model, _training

rng = np.random.default_rng(0)
X = rng.standard_normal((40, 6))
Y = X[:, 0] + rng.standard_normal(40)
LASSO = cd.Problem(f="square", Af=X, bf=Y, g="abs")


def blas_counts():
    pools = [pool for pool in threadpool_info() if pool.get("threading_layer") == "pthreads"]
    return {pool["num_threads"] for pool in pools if pool["internal_api"] == "openblas"}


shared_blas = pytest.mark.skipif(not blas_counts(), reason="no BLAS has a count for the process")


@pytest.fixture
def three_threads():
    """As if the process had started so: no thread's limit is in force."""
    limit = threadpool_limits(3)
    with threadpool_limits(None):
        pass
    yield
    with limit:
        pass


@contextmanager
def another_solve():
    """It is under way in another thread until the function is called."""
    inside, go = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        solve = pool.submit(cd.solve, LASSO, callback=lambda _: inside.set() or not go.wait())
        try:
            assert inside.wait(HUNG)
            yield lambda: (go.set(), solve.result())
        finally:
            go.set()


def settled_counts():
    for thread in threading.enumerate():
        if thread.name == "cdframe-blas":
            thread.join(HUNG)
            assert not thread.is_alive()
    return blas_counts()


@shared_blas
@pytest.mark.parametrize("limit", [1, 2])
def test_a_limit_that_begins_in_a_solve_and_outlasts_it(limit, three_threads):
    with another_solve() as finish:
        assert blas_counts() == {1}
        with threadpool_limits(limit):
            finish()
            assert blas_counts() == {limit}
    assert settled_counts() == {3}


@shared_blas
@pytest.mark.parametrize("limit", [1, 2])
def test_a_solve_that_begins_in_a_limit_and_outlasts_it(limit, three_threads):
    (first := threadpool_limits(limit)).__enter__()
    with another_solve() as finish:
        first.__exit__(None, None, None)
        finish()
    assert settled_counts() == {3}


@shared_blas
def test_nested_limits_around_the_end_of_a_solve():
    with threadpool_limits(2):
        with another_solve() as finish, threadpool_limits(1):
            finish()
        assert blas_counts() == {2}


@shared_blas
def test_a_count_that_is_set_in_a_solve_stays(three_threads):
    cd.solve(LASSO, callback=lambda _: threadpool_limits(2) is None)
    assert settled_counts() == {2}


FITS = {
    "Lasso": lambda: cs.Lasso(0.1).fit(X, Y).predict(X),
    "LassoCV": lambda: cs.LassoCV(alphas=2, cv=2).fit(X, Y),
    "logistic": lambda: cs.LogisticRegression().fit(X, Y > 0).predict_proba(X),
    "logistic CV": lambda: cs.LogisticRegressionCV(Cs=2, cv=2).fit(X, Y > 0),
    "multinomial": lambda: cs.LogisticRegression().fit(X, X[:, :3].argmax(1)).predict_proba(X),
    "Poisson": lambda: cs.PoissonRegressor().fit(X, Y**2).score(X, Y**2),
    "Cox": lambda: cs.CoxRegressor().fit(X, np.column_stack([Y**2, np.ones(40)])),
    "PathCV": lambda: cs.PathCV(cs.Lasso(), 2, 2).fit(X, Y),
    "Reweighted": lambda: cs.Reweighted(cs.Lasso(0.1)).fit(X, Y),
    "fit_path": lambda: cs.fit_path(cs.Lasso(), X, Y, 2),
    "lasso_path": lambda: cs.lasso_path(X, Y, alphas=2),
}


@shared_blas
@pytest.mark.parametrize("name", FITS)
def test_estimators_hold_blas_outside_their_solves_too(name, three_threads, monkeypatch):
    seen = []

    def spied(real):
        return lambda *given, **keywords: seen.extend(blas_counts()) or real(*given, **keywords)

    steps = (_model, "features"), (_base, "products"), (_training.Training, "__init__")
    for owner, attribute in steps:
        monkeypatch.setattr(owner, attribute, spied(getattr(owner, attribute)))
    FITS[name]()
    assert set(seen) == {1} and blas_counts() == {3}


def test_a_fit_has_the_same_bits_for_any_count_of_blas():
    for seed in range(4):
        wide, found = np.random.default_rng(seed).standard_normal((40, 22_000)) + 3, set()
        for count in (1, 2):
            with threadpool_limits(count):
                model = cs.LogisticRegression().fit(wide, wide[:, 0] > 3)
                found.add(model.decision_function(wide).tobytes() + model.intercept_.tobytes())
        assert len(found) == 1


def test_folds_in_turn_leave_the_warning_filters_alone():
    filters, same = warnings.filters, []
    scorer = lambda *_: same.append(warnings.filters is filters) or 0.0  # noqa: E731
    cs.PathCV(cs.Lasso(), 2, 2, scoring=scorer).fit(X, Y)
    assert same and all(same)


def test_the_bar_leaves_no_thread_and_no_start_method():
    script = """if True:
    import multiprocessing, threading, cdframe as cd

    cd.solve(cd.Problem(f="square", bf=[2.0], g="abs"), verbose=True)
    assert multiprocessing.get_start_method(allow_none=True) is None
    assert threading.active_count() == 1
    import tqdm

    assert tqdm.tqdm.monitor_interval and not hasattr(tqdm.tqdm, "_lock")
    """
    subprocess.run([sys.executable, "-c", script], check=True)


class BrokenPipe(io.StringIO):
    def write(self, _):
        raise BrokenPipeError


@pytest.mark.parametrize("state", ["none", "closed", "closing", "broken"])
@pytest.mark.parametrize("name", ["stderr", "stdout"])
def test_the_bar_needs_no_stream(name, state, monkeypatch):
    stream = BrokenPipe() if state == "broken" else io.TextIOWrapper(io.BytesIO())
    if state == "closed":
        stream.close()
    with monkeypatch.context() as patch:
        patch.setattr(sys, name, None if state == "none" else stream)
        callback = (lambda _: stream.close()) if state == "closing" else None
        assert cd.solve(LASSO, verbose=True, callback=callback).status == "optimal"
        assert set(cd.path(LASSO, [2, 1], verbose=True).status) == {"optimal"}


@pytest.fixture(scope="module")
def tall(tmp_path_factory):
    """A matrix of 10 MB, and the memory map that joblib would make of it."""
    file = tmp_path_factory.mktemp("mapped") / "X.npy"
    np.save(file, matrix := np.random.default_rng(0).standard_normal((12_000, 100)))
    return matrix, np.load(file, mmap_mode="r")


def regression(matrix):
    return cd.Problem(f="square", Af=matrix, bf=matrix[:, 0], g="abs", cg=100)


@pytest.mark.parametrize("method", ["auto", "cd"])
def test_a_map_that_fits_is_solved_as_an_array(method, tall):
    assert len({cd.solve(regression(matrix), method).x.tobytes() for matrix in tall}) == 1


@pytest.mark.parametrize("model", [cs.LogisticRegression(C=0.01), cs.LassoCV(alphas=3, cv=2)])
def test_a_map_that_fits_is_fitted_as_an_array(model, tall):
    y = (tall[0][:, 0] > 0).astype(float)
    assert len({clone(model).fit(matrix, y).coef_.tobytes() for matrix in tall}) == 1


def test_copies_are_limited_where_they_would_strain_memory(tall, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 4 * tall[0].nbytes)
    assert cd.solve(regression(tall[1]), "cd").status == "optimal"
    monkeypatch.setattr(_memory, "memory_limit", lambda: 4 * tall[0].nbytes - 1)
    with pytest.raises(ValueError, match="memory-mapped"):
        cd.solve(regression(tall[1]), "cd")


@pytest.mark.parametrize("model", [cs.LogisticRegression, cs.LogisticRegressionCV, cs.LinearSVC])
@pytest.mark.parametrize(
    ("shape", "unit"), [((8000, 2), "8000 samples"), ((2000, 10**5), "100000 features")]
)
def test_too_many_classes_are_refused(model, shape, unit, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2**29)
    with pytest.raises(ValueError, match=f"classes for {unit}, which cannot fit in memory"):
        model().fit(sp.eye_array(*shape, format="csc"), np.arange(shape[0]) // 2)


@pytest.fixture
def new_helpers():
    _threads._helpers.cache_clear()
    yield
    _threads._helpers.cache_clear()


@pytest.mark.parametrize("allowed", [0, 1])
def test_work_goes_on_when_threads_cannot_start(allowed, new_helpers, monkeypatch):
    starts, done = [threading.Thread.start] * allowed, []

    def start(thread):
        if not starts:
            raise RuntimeError("can't start new thread")
        starts.pop()(thread)

    monkeypatch.setattr(threading.Thread, "start", start)
    with using_threads(4):
        assert list(in_order(lambda k: done.append(k) or k, range(50))) == list(range(50))
        assert aside(lambda: done.append(50) or 7, np.inf) == 7
    assert sorted(done) == list(range(51))


def test_helpers_and_their_jobs_start_from_an_empty_context(new_helpers, monkeypatch):
    variable, start = contextvars.ContextVar("variable", default=None), threading.Thread.start
    meeting, inherited = threading.Barrier(2, timeout=HUNG), []

    def start_inheriting(thread):  # as with `-X thread_inherit_context=1`
        context, run = contextvars.copy_context(), thread.run
        inherited.append(dict(context))
        thread.run = lambda: context.run(run)
        start(thread)

    def work(k):
        meeting.wait() if k < 2 else None
        if threading.current_thread() is caller:
            return None
        found = variable.get()
        variable.set("an earlier job's")
        return found

    monkeypatch.setattr(threading.Thread, "start", start_inheriting)
    caller = threading.current_thread()
    variable.set("the caller's")
    with using_threads(2):
        for _ in range(2):
            assert not any(list(in_order(work, range(4))))
        assert aside(variable.get, np.inf) is None
    assert inherited == [{}, {}]


def test_a_deadline_binds_no_copy_of_its_context():
    with ThreadPoolExecutor(1) as pool, until_deadline(WorkClock(0)):
        copy = contextvars.copy_context()
        assert pool.submit(copy.run, leave_if_late).exception() is None
        with pytest.raises(Late):
            leave_if_late()
    copy.run(leave_if_late)


def test_estimators_bear_a_host_that_raises_on_underflow():
    faint, times = np.vstack([X[1:], np.full(6, 1e-310)]), np.column_stack([Y**2, np.ones(40)])
    with np.errstate(all="raise"):
        cs.Lasso(0.1, standardize=True).fit(faint, Y)
        for labels in Y > 0, X[:, :3].argmax(1):
            cs.LogisticRegression().fit(X, labels).predict_proba(1e4 * X)
        cs.CoxRegressor(0.01).fit(X, times).predict_survival_function(1e3 * X, [1.0])


@pytest.mark.parametrize("name", FITS)
def test_a_fit_leaves_the_state_of_the_process(name):
    def state():
        generator = np.random.get_state()  # noqa: NPY002
        return np.geterr(), os.getcwd(), dict(os.environ), generator[1].tobytes(), generator[2]

    with np.errstate(all="raise"):
        before = state()
        FITS[name]()
        assert state() == before
