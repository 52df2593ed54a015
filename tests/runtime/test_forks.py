"""A child can work, whatever the parent's other threads were doing when it was forked."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from events import HUNG
from threadpoolctl import threadpool_info

import cdframe as cd
from cdframe.atoms import _registry
from cdframe.runtime import _forks
from cdframe.runtime._threads import using_threads
from cdframe.solver import _progress

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def in_child(work):
    """Whether it returns a true value there."""
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(HUNG)
            os._exit(0 if work() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


@contextmanager
def paused_in(work):
    """Another thread runs `work(pause)`, and stays in `pause` until the event is set."""
    inside, go = threading.Event(), threading.Event()
    thread = threading.Thread(target=work, args=[lambda: (inside.set(), go.wait())])
    thread.start()
    try:
        assert inside.wait(HUNG)
        yield go
    finally:
        go.set()
        thread.join()


def solves():
    problem = cd.Problem(f="square", Af=np.eye(2), bf=[1, 2], g="abs")
    return cd.solve(problem, verbose=True).status == "optimal"


def test_a_fork_waits_for_what_a_child_could_not_finish(monkeypatch):
    steps = []

    def work(pause):
        with _forks.delaying_forks:
            pause()
            with _forks.delaying_forks:
                steps.append("done")

    with paused_in(work) as go:
        wait = _forks.PROCESS_LOCK.wait
        monkeypatch.setattr(_forks.PROCESS_LOCK, "wait", lambda _: go.set() or wait(HUNG))
        assert in_child(lambda: steps == ["done"])


LOCKS = {
    "plugins": lambda: _registry.REGISTRY._lock,
    "bar": lambda: _progress._bar_class(False).get_lock(),
}


@pytest.mark.parametrize("name", LOCKS)
def test_a_lock_that_stays_held_is_free_in_the_child(name, monkeypatch):
    def work(pause):
        with LOCKS[name]():
            pause()

    monkeypatch.setattr(_forks, "_PATIENCE", 0)
    with paused_in(work):
        assert in_child(solves)


def test_the_thread_that_forks_keeps_its_locks():
    with _forks.PROCESS_LOCK, _registry.REGISTRY._lock:
        locks = _forks.PROCESS_LOCK, _registry.REGISTRY._lock
        assert in_child(lambda: not any(lock.release() for lock in locks) and solves())


def test_a_child_has_the_counts_of_blas_from_before_the_solves_of_its_parent():
    def work(pause):
        with using_threads():
            pause()

    before = threadpool_info()
    with paused_in(work):
        assert in_child(lambda: threadpool_info() == before and solves())


def test_a_child_finishes_the_search_for_plugins(monkeypatch):
    points = _registry._entry_points

    def work(pause):
        pauses = [pause]
        monkeypatch.setattr(
            _registry, "_entry_points", lambda: (pauses and pauses.pop()(), points())[1]
        )
        cd.list_atoms()

    monkeypatch.setattr(_registry, "REGISTRY", _registry.Registry())
    monkeypatch.setattr(_forks, "_PATIENCE", 0)
    with paused_in(work):
        assert in_child(solves)


def test_a_cached_property_takes_no_lock():
    class Lazy:
        def __init__(self, compute):
            self.compute = compute

        @_forks.cached_property
        def value(self):
            return self.compute()

    with paused_in(lambda pause: Lazy(pause).value):
        lazy = Lazy(object)
        assert in_child(lambda: lazy.value is lazy.value)


def test_the_package_has_no_other_lock_and_sets_nothing_for_the_process():
    pattern = re.compile(
        r"threading\.(R?Lock|Condition|Semaphore)|functools import .*cached_property"
        r"|catch_warnings|simplefilter|filterwarnings|seterr\(|chdir|signal\.signal|putenv"
        r"|environ\[\w+\] =|random\.seed|matplotlib\.use|TemporaryDirectory\("
    )
    sources = Path(cd.__file__).parent.rglob("*.py")
    found = {path.name for path in sources if pattern.search(path.read_text("utf-8"))}
    assert found == {"_forks.py", "_progress.py", "_registry.py"}


def test_the_exit_of_a_child_leaves_the_folder_of_a_build():
    script = """if True:
    import os, sys
    from cdframe.compiler._scratch import scratch_folder

    with scratch_folder() as folder:
        if not os.fork():
            sys.exit()
        os.wait()
        assert folder.exists()
    assert not folder.exists()
    """
    subprocess.run([sys.executable, "-c", script], check=True)
