"""Shares the parts of a pass between threads, so that their number changes no result.

A pass is cut into parts by its size alone, and their results are combined in order. BLAS is held to
one thread meanwhile, since its sums depend on how many it has.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import Context, ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from cdframe.runtime._blas import blas_limit, hold_in_this_thread, one_blas_thread
from cdframe.runtime._container import core_limit
from cdframe.runtime._deadline import leave_if_late

_Arguments = ParamSpec("_Arguments")
_Part = TypeVar("_Part")
_Result = TypeVar("_Result")

_ASKED: ContextVar[int | None] = ContextVar("threads", default=None)
# Waking a thread costs a good share of a part.
_PARTS_PER_THREAD = 2
_BRIEF = 0.1  # seconds


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Within this, passes use `count` threads, or as many as before if it is None."""
    token = _ASKED.set(count or thread_count())
    try:
        with one_blas_thread():
            yield
    finally:
        _ASKED.reset(token)


def insulated(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make it independent of BLAS's count, and of whether the caller has NumPy report underflow.

    contextlib's decorator would not do: its frame would hide the user's line from warnings.
    """

    @wraps(function)
    def held(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with using_threads(), np.errstate(under="ignore"):
            return function(*arguments, **keywords)

    return held


_quota = cache(core_limit)  # every large pass asks


def thread_count() -> int:
    """The number asked for, or else the cores that the process may use within all limits."""
    if asked := _ASKED.get():
        return asked
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    variable = os.environ.get("OMP_NUM_THREADS", "")  # for a BLAS that threadpoolctl cannot see
    limit = blas_limit() or (int(variable) if variable.isdecimal() else None)
    return min(filter(None, (cores, _quota(), limit)), default=1)


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """They are kept, since a new thread can wait milliseconds for a core of its own."""
    return ThreadPoolExecutor(count, "cdframe")


os.register_at_fork(after_in_child=_helpers.cache_clear)


def _alone(work: Callable[..., _Result], *arguments: Any) -> _Result:
    token = _ASKED.set(1)
    try:
        with np.errstate(all="ignore"):  # overflow and NaN are found by the checks
            return work(*arguments)
    finally:
        _ASKED.reset(token)


def _offer(
    pool: ThreadPoolExecutor, work: Callable[..., _Result], *arguments: Any
) -> Future[_Result] | None:
    """Hand a job to the pool. None if the process is ending, or may have no more threads."""
    future: Future[_Result] = Future()  # the pool's own is lost if a thread fails to start

    def job() -> None:
        if future.set_running_or_notify_cancel():
            try:
                hold_in_this_thread()
                future.set_result(_alone(work, *arguments))
            except BaseException as error:
                future.set_exception(error)

    try:
        # From Python 3.14 a thread may inherit its starter's context, and keep it for good.
        Context().run(lambda: pool.submit(Context().run, job))
    except RuntimeError:
        if future.cancel():  # else one of the threads that did start has taken it
            return None
    return future


def in_order(
    work: Callable[[_Part], _Result], parts: Sequence[_Part], most: float = np.inf
) -> Iterator[_Result]:
    """The result of each part, from several threads, of which the caller's is one.

    Fewer than 3 * `most` parts are under way or hold a result at a time, whatever the number of
    threads. With `most` below 2 the caller works alone.
    """
    count = int(min(len(parts) // _PARTS_PER_THREAD, most))
    if count < 2 or (available := thread_count()) < 2:
        for part in parts:
            leave_if_late()
            yield work(part)
        return

    pool, ahead = _helpers(available - 1), 3 * min(count, available) - 1
    pending: dict[int, Future[_Result]] = {}
    own: dict[int, _Result] = {}
    helped = True
    try:
        for k in range(len(parts)):
            leave_if_late()
            for j in range(k + len(pending) + len(own), min(k + ahead, len(parts))):
                if helped and (offered := _offer(pool, work, parts[j])):
                    pending[j] = offered
                    continue
                if helped:
                    _helpers.cache_clear()  # with the job that may lie in its queue
                helped, own[j] = False, _alone(work, parts[j])
            for j in list(pending):  # rather than wait, take over a part that has not started
                if k in own or pending[k].done():
                    break
                if pending[j].cancel():
                    del pending[j]
                    own[j] = _alone(work, parts[j])
            yield own.pop(k) if k in own else pending.pop(k).result()
    finally:
        for future in pending.values():
            future.cancel()


def aside(work: Callable[[], _Result], seconds: float) -> _Result:
    """The result of a call that cannot be interrupted, and is likely to take so long.

    Unless that is brief the caller waits for another thread, which on Ctrl-C or at the deadline is
    left to finish by itself.
    """
    if seconds < _BRIEF:
        return work()
    pool = ThreadPoolExecutor(1, "cdframe")
    future = _offer(pool, work)
    pool.shutdown(wait=False)
    if future is None:
        return _alone(work)
    while not wait([future], timeout=_BRIEF / 2).done:
        leave_if_late()
    return future.result()


def total(
    work: Callable[[_Part], Any], parts: Sequence[_Part], most: float = np.inf
) -> np.ndarray[Any, Any]:
    """The sum of the new arrays that one or more parts give."""
    results = in_order(work, parts, most)
    result: np.ndarray[Any, Any] = next(results)
    for term in results:
        result += term
    return result
