"""Shares the parts of a pass between threads, so that their number changes no result.

A pass is cut into parts by its size alone, and their results are combined in order. BLAS is held to
one thread meanwhile, since its sums depend on how many it has.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from cdframe._container import core_limit

_Part = TypeVar("_Part")
_Result = TypeVar("_Result")

_ASKED: ContextVar[int | None] = ContextVar("threads", default=None)
# Waking a thread costs a good share of a part.
_PARTS_PER_THREAD = 2


def _serial(library: Any) -> bool:
    """Some packages bring a BLAS that is built without threads. Its count of one is no limit."""
    return getattr(library, "threading_layer", None) in ("disabled", "sequential")


def _set(library: Any, count: int) -> None:
    """threadpoolctl 3.8 lets only the first thread that sets OpenBLAS's count set it again."""
    give_up_control = getattr(library, "clear_controlling_thread", lambda force: None)
    give_up_control(force=True)
    library.set_num_threads(count)
    give_up_control(force=True)


class _Libraries:
    """The thread pools of BLAS and OpenMP, through which threadpoolctl and joblib set limits."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._found: list[Any] = []
        self._modules = 0
        self._held: dict[str, tuple[Any, int]] = {}  # by file: the library and its own count

    def _all(self) -> list[Any]:
        if len(sys.modules) != self._modules:  # the search is slow, and only an import adds one
            found, self._modules = ThreadpoolController().lib_controllers, len(sys.modules)
            self._found = [library for library in found if not _serial(library)]
        return self._found

    def limit(self) -> int | None:
        with self._lock:
            counts = [lib.num_threads for lib in self._all() if lib.filepath not in self._held]
            counts += [count for _, count in self._held.values()]
        return min(filter(None, counts), default=None)

    def hold(self) -> None:
        with self._lock:
            for library in self._all():
                new = library.user_api == "blas" and library.filepath not in self._held
                if new and (count := library.num_threads or 1) > 1:
                    self._held[library.filepath] = library, count
                    _set(library, 1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders = max(self._holders - 1, 0)
            while self._held and not self._holders:
                _set(*self._held.popitem()[1])

    def after_fork(self) -> None:
        """The solves of the parent's other threads never end in the child."""
        self._lock, self._holders = threading.Lock(), 0
        self.release()


_LIBRARIES = _Libraries()
os.register_at_fork(after_in_child=_LIBRARIES.after_fork)


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Within this, passes use `count` threads, or as many as before if it is None."""
    token = _ASKED.set(count or _ASKED.get())
    _LIBRARIES.hold()
    try:
        yield
    finally:
        _LIBRARIES.release()
        _ASKED.reset(token)


_quota = cache(core_limit)  # every large pass asks


def thread_count() -> int:
    """The number asked for, or else the cores that the process may use within all limits."""
    if asked := _ASKED.get():
        return asked
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    variable = os.environ.get("OMP_NUM_THREADS", "")  # for a BLAS that threadpoolctl cannot see
    limit = _LIBRARIES.limit() or (int(variable) if variable.isdecimal() else None)
    return min(filter(None, (cores, _quota(), limit)), default=1)


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """They are kept, since a new thread can wait milliseconds for a core of its own."""
    return ThreadPoolExecutor(count, "cdframe")


os.register_at_fork(after_in_child=_helpers.cache_clear)


def in_order(
    work: Callable[[_Part], _Result], parts: Sequence[_Part], most: float = np.inf
) -> Iterator[_Result]:
    """The result of each part, from several threads, of which the caller's is one.

    Fewer than 3 * `most` parts are under way or hold a result at a time, whatever the number of
    threads. With `most` below 2 the caller works alone.
    """
    count = int(min(len(parts) // _PARTS_PER_THREAD, most))
    if count < 2 or (available := thread_count()) < 2:
        yield from map(work, parts)
        return

    def alone(part: _Part) -> _Result:
        token = _ASKED.set(1)
        try:
            with np.errstate(all="ignore"):  # overflow and NaN are found by the checks
                return work(part)
        finally:
            _ASKED.reset(token)

    pool, ahead = _helpers(available - 1), 3 * min(count, available) - 1
    pending: dict[int, Future[_Result]] = {}
    own: dict[int, _Result] = {}
    try:
        for k in range(len(parts)):
            for j in range(k + len(pending) + len(own), min(k + ahead, len(parts))):
                try:
                    pending[j] = pool.submit(alone, parts[j])
                except RuntimeError as error:  # pools close once the main thread has ended
                    if "shutdown" not in str(error):
                        raise
                    own[j] = alone(parts[j])
            for j in list(pending):  # rather than wait, take over a part that has not started
                if k in own or pending[k].done():
                    break
                if pending[j].cancel():
                    del pending[j]
                    own[j] = alone(parts[j])
            yield own.pop(k) if k in own else pending.pop(k).result()
    finally:
        for future in pending.values():
            future.cancel()


def total(
    work: Callable[[_Part], Any], parts: Sequence[_Part], most: float = np.inf
) -> np.ndarray[Any, Any]:
    """The sum of the new arrays that one or more parts give."""
    results = in_order(work, parts, most)
    result: np.ndarray[Any, Any] = next(results)
    for term in results:
        result += term
    return result
