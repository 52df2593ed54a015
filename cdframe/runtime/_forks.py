"""Keeps a forked child from inheriting a lock whose owner, another thread, it does not have."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")

# Seconds. Enough for a slow import, and a bound in case that import is waiting for the fork.
_PATIENCE = 5.0

# Every fork takes this lock, so it suits brief changes to the state of the process.
PROCESS_LOCK = threading.Condition()


class _Delay:
    """A fork waits for other threads to leave these blocks, which do not exclude each other.

    It is for what a child could not finish, such as an import, which holds its module's lock.
    """

    def __init__(self) -> None:
        self._threads: list[int] = []

    def __enter__(self) -> None:
        with PROCESS_LOCK:
            self._threads.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with PROCESS_LOCK:
            self._threads.remove(threading.get_ident())
            PROCESS_LOCK.notify_all()

    def before(self) -> None:
        PROCESS_LOCK.acquire()
        PROCESS_LOCK.wait_for(lambda: set(self._threads) <= {threading.get_ident()}, _PATIENCE)

    def in_child(self) -> None:
        self._threads = [thread for thread in self._threads if thread == threading.get_ident()]
        PROCESS_LOCK.release()


delaying_forks = _Delay()
os.register_at_fork(
    before=delaying_forks.before,
    after_in_parent=PROCESS_LOCK.release,
    after_in_child=delaying_forks.in_child,
)


class cached_property(Generic[_Value]):
    """That of functools without the lock of Python 3.11, on which a forked child can hang."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
