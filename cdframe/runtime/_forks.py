"""Keeps a forked child from inheriting a lock whose owner, another thread, it does not have."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar
from weakref import WeakSet

_Value = TypeVar("_Value")

# Seconds. Enough for a slow import, and a bound in case that import is waiting for the fork.
_PATIENCE = 5.0
_POLL = 0.001


class _Delay:
    """A fork waits for other threads to leave these blocks. They do not exclude each other.

    It is for what a child could not finish, such as an import, which holds its module's lock.
    """

    def __init__(self) -> None:
        self._gate = threading.RLock()  # shut from the end of the wait until the fork is over
        self._inside: list[int] = []  # threads

    def __enter__(self) -> None:
        with self._gate:
            self._inside.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        self._inside.remove(threading.get_ident())

    def before(self) -> None:
        end = time.monotonic() + _PATIENCE
        self._gate.acquire()
        while set(self._inside) - {threading.get_ident()} and time.monotonic() < end:
            self._gate.release()  # they may need a nested block to finish
            time.sleep(_POLL)
            self._gate.acquire()

    def in_parent(self) -> None:
        self._gate.release()

    def in_child(self) -> None:
        self._gate = threading.RLock()
        self._inside = [thread for thread in self._inside if thread == threading.get_ident()]
        for lock in _LOCKS:
            lock.renew()


class Lock:
    """A re-entrant lock that delays forks, and is free in the child even if the wait ran out."""

    def __init__(self, shared: threading.RLock | None = None) -> None:
        self._lock = shared or threading.RLock()
        with delaying_forks:
            _LOCKS.add(self)

    def acquire(self) -> bool:
        delaying_forks.__enter__()
        try:
            return self._lock.acquire()
        except BaseException:  # Ctrl-C
            delaying_forks.__exit__()
            raise

    def release(self, *_: object) -> None:
        self._lock.release()
        delaying_forks.__exit__()

    __enter__, __exit__ = acquire, release

    def renew(self) -> None:
        if self._lock.acquire(blocking=False):  # free, or held by the thread that forked
            self._lock.release()
        else:
            self._lock = threading.RLock()


class cached_property(Generic[_Value]):
    """That of functools without its lock, which in Python 3.11 all instances share."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


_LOCKS: WeakSet[Lock] = WeakSet()
delaying_forks = _Delay()
os.register_at_fork(
    before=delaying_forks.before,
    after_in_parent=delaying_forks.in_parent,
    after_in_child=delaying_forks.in_child,
)
