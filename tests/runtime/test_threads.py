"""Passes shared between threads: who works, and that the result never shows it."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from events import HUNG
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

import cdframe as cd
from cdframe.runtime import _blas, _threads
from cdframe.runtime._threads import in_order, thread_count, using_threads

rng = np.random.default_rng(0)
WIDE, TALL = rng.standard_normal((30, 280_000)), rng.standard_normal((24_000, 100))
SPARSE = sp.csc_array(TALL * (rng.random(TALL.shape) < 0.12))
SPARSE = sp.hstack([SPARSE, sp.csc_array(np.sign(SPARSE.toarray()))] * 2, format="csc")
MATRICES = {
    "wide by columns": np.asfortranarray(WIDE),
    "wide by rows": WIDE,
    "tall by columns": np.asfortranarray(TALL),
    "tall by rows": TALL,
    "CSC": SPARSE,
    "CSR": SPARSE.tocsr(),
}


def regression(X, f="square"):
    y = X[:, :9] @ np.ones(9) + np.cos(np.arange(X.shape[0]))
    return cd.Problem(f=f, Af=X, bf=y, g="abs", cg=np.abs(X.T @ y).max() / 10)


def blas_counts():
    pools = [pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled"]
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.fixture
def helped(monkeypatch):
    """The sizes of the pools that passes have asked for, on a machine with eight cores."""
    sizes, helpers = [], _threads._helpers
    monkeypatch.setattr(_threads, "_helpers", lambda count: sizes.append(count) or helpers(count))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(_threads, "_quota", lambda: None)
    return sizes


@pytest.mark.parametrize("f", ["square", "huber"])
@pytest.mark.parametrize("name", MATRICES)
def test_any_count_gives_the_same_bits(name, f, helped):
    results = []
    for count in (1, 2, 5):
        with threadpool_limits(count):
            results.append(cd.solve(regression(MATRICES[name], f), threads=count))
        assert set(helped) == {count - 1} - {0}
        helped.clear()
    for result in results:
        assert result.status == "optimal" and result.gap == results[0].gap
        assert result.x.tobytes() == results[0].x.tobytes()


def test_a_path_gives_the_same_bits(helped):
    problem = regression(TALL)
    one, three = (cd.path(problem, [2, 1, 0.5], threads=count) for count in (1, 3))
    assert 2 in helped and one.x.tobytes() == three.x.tobytes()


def test_a_small_problem_stays_on_one_thread(helped):
    assert cd.solve(regression(TALL[:2000]), threads=8).status == "optimal"
    assert not helped


@pytest.mark.skipif(not blas_counts(), reason="threadpoolctl does not know this BLAS")
@pytest.mark.parametrize("limit", [1, 3])
def test_the_default_follows_threadpoolctl_and_blas_is_given_back(limit, helped):
    during = []
    with threadpool_limits(limit):
        cd.solve(regression(TALL), callback=lambda _: during.append(blas_counts()))
        assert during[0] == {1} and blas_counts() == {limit}
        with pytest.raises(ZeroDivisionError):
            cd.solve(regression(TALL), callback=lambda _: 1 / 0)
        assert blas_counts() == {limit}
    assert set(helped) == {limit - 1} - {0}


def test_the_default_follows_the_cores_of_the_process(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    with threadpool_limits(4):
        assert thread_count() == 1


def test_the_default_follows_joblib():
    with parallel_config("loky", inner_max_num_threads=1):
        assert Parallel(2)([delayed(thread_count)()]) == [1]


def test_parts_run_side_by_side_and_come_in_order():
    meeting = threading.Barrier(2, timeout=HUNG)

    def work(k):
        if k < 2:
            meeting.wait()
        return k, thread_count()

    with using_threads(2):
        assert list(in_order(work, range(40))) == [(k, 1) for k in range(40)]


def test_an_error_in_a_part_comes_out_and_ends_the_pass():
    started = []
    with using_threads(2), pytest.raises(ZeroDivisionError):
        list(in_order(lambda k: started.append(k) or 1 / (k - 3), range(1000)))
    assert len(started) < 20


def test_solves_share_the_threads():
    problem = regression(TALL)
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = blas_counts()
        results = list(pool.map(lambda _: cd.solve(problem, threads=2).x.tobytes(), range(8)))
        assert blas_counts() == before
    assert set(results) == {cd.solve(problem, threads=1).x.tobytes()}


@pytest.mark.skipif(not blas_counts(), reason="threadpoolctl does not know this BLAS")
def test_blas_is_given_back_by_whichever_thread_ends_last():
    first, last = using_threads(), using_threads()
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        first.__enter__()
        pool.submit(last.__enter__).result()
        first.__exit__(None, None, None)
        assert blas_counts() == {1}
        pool.submit(last.__exit__, None, None, None).result()
        assert blas_counts() == {2}


@pytest.fixture
def openmp(monkeypatch):
    """In place of the real libraries: a count for each thread, shared by OpenMP and two BLAS."""
    state = type("State", (threading.local,), {"count": 3})()

    class Library(SimpleNamespace):
        num_threads = property(lambda _: state.count)

        def set_num_threads(self, count):
            state.count = count

        def clear_controlling_thread(self):
            pass

    blas = {"user_api": "blas", "internal_api": "openblas", "threading_layer": "openmp"}
    found = [Library(filepath=file, **blas) for file in ("numpy.so", "scipy.so")]
    found.append(Library(filepath="gomp.so", user_api="openmp", internal_api="openmp"))
    monkeypatch.setattr(_blas, "_all", lambda: found)
    return state


def test_a_blas_with_a_count_for_each_thread_is_held_in_every_helper(openmp, helped):
    meeting = threading.Barrier(3, timeout=HUNG)

    def work(k):
        if k < 3:
            meeting.wait()
        return openmp.count

    with using_threads():
        assert list(in_order(work, range(9))) == [1] * 9
    assert helped == [2] and openmp.count == 3


def test_a_blas_with_a_count_for_each_thread_is_given_back_to_each(openmp):
    first, last = using_threads(), using_threads()
    with ThreadPoolExecutor(1) as pool:

        def counts():
            return openmp.count, pool.submit(getattr, openmp, "count").result()

        openmp.count = 5
        first.__enter__()
        pool.submit(last.__enter__).result()
        with using_threads():
            assert counts() == (1, 1)
        assert counts() == (1, 1)
        first.__exit__(None, None, None)
        assert counts() == (5, 1)
        pool.submit(last.__exit__, None, None, None).result()
        assert counts() == (5, 3)


def test_a_pass_may_outlive_the_main_thread():
    script = """if True:
    import threading
    from cdframe.runtime._threads import in_order, using_threads

    def late():
        threading.main_thread().join()
        with using_threads(2):
            print(sum(in_order(abs, range(10))))

    threading.Thread(target=late).start()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "45\n", done.stderr


def _solve_in_child(_):
    x = cd.solve(regression(TALL), threads=2).x.tobytes()
    return x, sum(thread.name.startswith("cdframe") for thread in threading.enumerate())


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_starts_its_own_threads():
    expected = cd.solve(regression(TALL), threads=2).x.tobytes()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        x, threads = pool.apply_async(_solve_in_child, [0]).get(60)
    assert x == expected and threads >= 1
