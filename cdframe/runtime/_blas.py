"""The thread pools of BLAS and OpenMP, through which threadpoolctl and joblib set limits.

A library's count belongs to the whole process, as in NumPy's wheels, or to each thread, as with MKL
or an OpenBLAS that runs on OpenMP. While one thread has a limit on the process's OpenBLAS,
threadpoolctl ignores what the others set, and so does not let a hold undo that limit.
"""

from __future__ import annotations

import os
import threading
import time
from contextlib import suppress
from contextvars import Context
from typing import Any

from threadpoolctl import get_cached_controller

from cdframe.runtime._forks import Lock

_RETRY = 0.02  # seconds between attempts to give a count back


def _layer(library: Any) -> str | None:
    return getattr(library, "threading_layer", None)


def _all() -> list[Any]:
    """Some packages bring a BLAS that is built without threads. Its count of one is no limit."""
    found = get_cached_controller().lib_controllers
    return [library for library in found if _layer(library) not in ("disabled", "sequential")]


def _is_per_thread(library: Any) -> bool:
    api = library.internal_api
    return api in ("openmp", "mkl") or (api == "openblas" and _layer(library) == "openmp")


def _set(library: Any, count: int) -> bool:
    """Whether it took effect. Other threads stay free to set their own limits."""
    library.set_num_threads(count)
    if library.internal_api == "openblas":
        library.clear_controlling_thread()
    return bool(library.num_threads == count)


def _give_back(library: Any, count: int) -> bool:
    """Undo a hold, unless somebody has set a count since. False if another thread's limit is in
    force: it began during the hold, and so will end by putting back the count of one."""
    if (now := library.num_threads) == 1:
        return _set(library, count)
    return _set(library, 1) and _set(library, now)


class Libraries:
    """Holds BLAS to one thread, and remembers the limits that held before."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._holds: list[int] = []  # the thread of each
        # By file and by thread, or None for the process: the library and the count to give back.
        self._saved: dict[tuple[str, int | None], tuple[Any, int]] = {}
        self._owed: dict[str, tuple[Any, int]] = {}  # by file: what could not be given back yet
        self._repaying = False

    def limit(self) -> int | None:
        """The least of the counts that this thread would see without any hold."""
        with self._lock:
            counts = [self._saved_count(lib) or lib.num_threads for lib in _all()]
        return min(filter(None, counts), default=None)

    def hold(self) -> None:
        with self._lock:
            thread = threading.get_ident()
            # OpenMP's count is saved too, and all are read before any is set: a BLAS may share it.
            for library, count in self._busy():
                if library.user_api != "blas" or _set(library, 1):
                    owner = thread if _is_per_thread(library) else None
                    self._saved[library.filepath, owner] = library, count
            self._holds.append(thread)

    def release(self) -> None:
        with self._lock:
            thread = threading.get_ident()
            if thread in self._holds:  # not so after a fork
                self._holds.remove(thread)
            if thread in self._holds:
                return
            for file, owner in list(self._saved):
                if owner == thread:
                    _set(*self._saved.pop((file, owner)))
                elif owner is None and not self._holds:
                    saved = self._saved.pop((file, owner))
                    if not _give_back(*saved):
                        self._owed.setdefault(file, saved)
            if self._owed and not self._repaying:
                repayer = threading.Thread(target=self._repay, name="cdframe-blas", daemon=True)
                with suppress(RuntimeError):  # if no thread can start, the next release tries again
                    Context().run(repayer.start)
                    self._repaying = True

    def hold_helper(self) -> None:
        """For good, in one of cdframe's own threads, which its caller's hold may not reach."""
        with self._lock:
            for library, _ in self._busy():
                if library.user_api == "blas" and _is_per_thread(library):
                    _set(library, 1)

    def after_fork(self) -> None:
        """The solves and the limits of the parent's other threads never end in the child."""
        owners = None, threading.get_ident()
        self._saved = {key: saved for key, saved in self._saved.items() if key[1] in owners}
        self._saved |= {(file, None): saved for file, saved in self._owed.items()}
        self._holds, self._owed, self._repaying = [], {}, False
        self.release()

    def _repay(self) -> None:
        """Nothing announces the end of another thread's limit, so this looks for it."""
        while True:
            time.sleep(_RETRY)
            with self._lock:
                if not self._holds:
                    self._owed = {k: v for k, v in self._owed.items() if not _give_back(*v)}
                if not self._owed:
                    self._repaying = False
                    return

    def _saved_count(self, library: Any) -> int | None:
        file, saved = library.filepath, self._saved
        entry = saved.get((file, None)) or saved.get((file, threading.get_ident()))
        return entry[1] if entry else None

    def _busy(self) -> list[tuple[Any, int]]:
        """The libraries, not yet held, that give this thread more than one, with their counts."""
        return [
            (library, count)
            for library in _all()
            if not (self._saved and self._saved_count(library))
            and (count := library.num_threads or 1) > 1
        ]


LIBRARIES = Libraries()
os.register_at_fork(after_in_child=LIBRARIES.after_fork)
