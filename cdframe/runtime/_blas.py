"""Holds BLAS to one thread through threadpoolctl.

A library's count belongs to the whole process, as in NumPy's wheels, or to each thread, as with MKL
or an OpenBLAS that runs on OpenMP. `threadpool_limits` alone would not do for the first kind: the
solve that ends first would lift the limit under the others.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context
from typing import Any

from threadpoolctl import get_cached_controller

from cdframe.runtime._forks import PROCESS_LOCK

_RETRY = 0.02  # seconds between attempts to give a count back

_HOLDS: set[object] = set()
_SAVED: dict[str, tuple[Any, int]] = {}  # by file: a library of the process, and its earlier count


def _layer(library: Any) -> str | None:
    return getattr(library, "threading_layer", None)


def _all() -> list[Any]:
    """Some packages bring a BLAS that is built without threads. Its count of one is no limit."""
    with PROCESS_LOCK:  # threadpoolctl searches for libraries under a lock of its own
        found = get_cached_controller().lib_controllers
    return [library for library in found if _layer(library) not in ("disabled", "sequential")]


def _is_per_thread(library: Any) -> bool:
    api = library.internal_api
    return api in ("openmp", "mkl") or (api == "openblas" and _layer(library) == "openmp")


def _set(library: Any, count: int) -> bool:
    """Whether it took effect: threadpoolctl ignores it while another thread has a limit."""
    library.set_num_threads(count)
    if library.internal_api == "openblas":
        library.clear_controlling_thread()  # other threads stay free to set their own limits
    return bool(library.num_threads == count)


def blas_limit() -> int | None:
    """The least count of BLAS and OpenMP, whatever the solves of other threads have set."""
    with PROCESS_LOCK:
        counts = [_SAVED.get(lib.filepath, (lib, lib.num_threads))[1] for lib in _all()]
    return min(filter(None, counts), default=None)


def hold_in_this_thread() -> list[tuple[Any, int]]:
    """Hold the libraries that have a count for each thread, and return their earlier counts."""
    # A BLAS may share OpenMP's count, so that is saved too, and all are read before any is set.
    saved = [(library, library.num_threads or 1) for library in _all() if _is_per_thread(library)]
    for library, _ in saved:
        if library.user_api == "blas":
            library.set_num_threads(1)
    return saved


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A count of the process is given back when the last of these blocks ends, in any thread."""
    hold, own = object(), hold_in_this_thread()
    try:
        with PROCESS_LOCK:
            _HOLDS.add(hold)
            for library in _all():
                unheld = not _is_per_thread(library) and library.filepath not in _SAVED
                if unheld and (count := library.num_threads or 1) > 1 and _set(library, 1):
                    _SAVED[library.filepath] = library, count
        yield
    finally:
        _release({hold})
        for library, count in own:
            library.set_num_threads(count)


def _release(holds: set[object]) -> None:
    with PROCESS_LOCK:
        _HOLDS.difference_update(holds)
        while _SAVED and not _HOLDS:
            _, saved = _SAVED.popitem()
            if not _give_back(*saved):
                waiter = threading.Thread(
                    target=_give_back_later, args=saved, name="cdframe-blas", daemon=True
                )
                with suppress(RuntimeError):  # the process may be allowed no more threads
                    Context().run(waiter.start)


def _give_back(library: Any, count: int) -> bool:
    """Undo a hold, but keep a count that was set since. False if another thread has a limit."""
    if (now := library.num_threads) == 1:
        return _set(library, count)
    return _set(library, 1) and _set(library, now)


def _give_back_later(library: Any, count: int) -> None:
    """A limit that began during a hold ends, unannounced, by putting back the count of one."""
    while True:
        time.sleep(_RETRY)
        with PROCESS_LOCK:
            if not _HOLDS and _give_back(library, count):
                return


# The solves of the parent's other threads never end in a child.
os.register_at_fork(after_in_child=lambda: _release(set(_HOLDS)))
