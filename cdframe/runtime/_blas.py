"""The thread pools of BLAS and OpenMP, through which threadpoolctl and joblib set limits.

A library's count belongs to the whole process, as in NumPy's wheels, or to each thread, as with MKL
or an OpenBLAS that runs on OpenMP. Which it is also depends on threadpoolctl's version.
"""

from __future__ import annotations

import os
import sys
import threading
from typing import Any

from threadpoolctl import ThreadpoolController


def _serial(library: Any) -> bool:
    """Some packages bring a BLAS that is built without threads. Its count of one is no limit."""
    return getattr(library, "threading_layer", None) in ("disabled", "sequential")


def _set(library: Any, count: int) -> None:
    """threadpoolctl 3.8 lets only the first thread that sets OpenBLAS's count set it again."""
    give_up_control = getattr(library, "clear_controlling_thread", lambda force: None)
    give_up_control(force=True)
    library.set_num_threads(count)
    give_up_control(force=True)


class Libraries:
    """Holds BLAS to one thread, and remembers the limits that held before."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._found: list[Any] = []
        self._modules = 0
        self._per_thread: dict[str, bool] = {}  # by file
        self._holds: list[int] = []  # the thread of each
        # By file and by thread, or None for the process: the library and the count to give back.
        self._saved: dict[tuple[str, int | None], tuple[Any, int]] = {}

    def limit(self) -> int | None:
        """The least of the counts that this thread would see without any hold."""
        with self._lock:
            counts = [self._saved_count(lib) or lib.num_threads for lib in self._all()]
        return min(filter(None, counts), default=None)

    def hold(self) -> None:
        with self._lock:
            thread, busy = threading.get_ident(), self._busy()
            # OpenMP's count is saved too, and before any is set, since a BLAS may share it.
            for library, count in busy:
                own = library.user_api != "blas" or self._is_per_thread(library, count)
                self._saved[library.filepath, thread if own else None] = library, count
            for library, _ in busy:
                if library.user_api == "blas":
                    _set(library, 1)
            self._holds.append(thread)

    def release(self) -> None:
        with self._lock:
            thread = threading.get_ident()
            if thread in self._holds:  # not so after a fork
                self._holds.remove(thread)
            for file, owner in list(self._saved):
                if (owner == thread and thread not in self._holds) or not self._holds:
                    _set(*self._saved.pop((file, owner)))

    def hold_helper(self) -> None:
        """For good, in one of cdframe's own threads, which its caller's hold may not reach."""
        with self._lock:
            for library, count in self._busy():
                if library.user_api == "blas" and self._is_per_thread(library, count):
                    _set(library, 1)

    def after_fork(self) -> None:
        """The solves of the parent's other threads never end in the child."""
        self._lock, self._holds = threading.Lock(), []
        owners = None, threading.get_ident()
        self._saved = {key: saved for key, saved in self._saved.items() if key[1] in owners}
        self.release()

    def _all(self) -> list[Any]:
        if len(sys.modules) != self._modules:  # the search is slow, and only an import adds one
            found, self._modules = ThreadpoolController().lib_controllers, len(sys.modules)
            self._found = [library for library in found if not _serial(library)]
        return self._found

    def _saved_count(self, library: Any) -> int | None:
        file, saved = library.filepath, self._saved
        entry = saved.get((file, None)) or saved.get((file, threading.get_ident()))
        return entry[1] if entry else None

    def _busy(self) -> list[tuple[Any, int]]:
        """The libraries, not yet held, that give this thread more than one, with their counts."""
        return [
            (library, count)
            for library in self._all()
            if not (self._saved and self._saved_count(library))
            and (count := library.num_threads or 1) > 1
        ]

    def _is_per_thread(self, library: Any, count: int) -> bool:
        """Find out, once, whether this thread keeps its `count` when another sets its own."""
        if library.filepath not in self._per_thread:
            other = threading.Thread(target=_set, args=(library, 1))
            try:
                other.start()
            except RuntimeError:  # the process is ending, or may have no more threads
                return False
            try:
                other.join()
                self._per_thread[library.filepath] = library.num_threads == count
            finally:
                _set(library, count)
        return self._per_thread[library.filepath]


LIBRARIES = Libraries()
os.register_at_fork(after_in_child=LIBRARIES.after_fork)
