"""The progress bar of `verbose=True`, which only listens to the checks."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, Self, TextIO

from cdframe.certify._run import Settings
from cdframe.results._result import Record, Result, Status
from cdframe.results._views import tally
from cdframe.runtime._forks import delaying_forks
from cdframe.solver._continuation import Solution

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_UNFINISHED = 0.99  # a small error alone is no certificate
_CUT_SHORT = (Status.STOPPED, Status.MAX_TIME)


class Progress:
    """One bar for a solve, or for a path of so many `values`. Solve with its `settings`."""

    def __init__(self, settings: Settings, shown: bool, values: int | None = None) -> None:
        self.settings = replace(settings, callback=self._check) if shown else settings
        self._given, self._shown, self._values = settings, shown, values
        self._statuses: Counter[Status] = Counter()
        self._first_error = math.inf
        self._epochs = 0
        self._summary = ""

    def __enter__(self) -> Self:
        if self._shown:
            self._start, self._stream = time.perf_counter(), _Stream()
            name = "solve" if self._values is None else "path"
            self._bar = _open_bar(name, self._values or 1, self._stream)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._shown:
            self._bar.close()
            if failure is None:
                self._stream.write(self._summary + "\n")
                self._stream.flush()

    def solved(self, result: Result | Solution) -> None:
        """Note the end of the solve, or of one value of the path."""
        if not self._shown:
            return
        self._statuses[result.status] += 1
        self._epochs += result.epochs
        self._first_error = math.inf
        work = f"after {self._epochs} epochs in {time.perf_counter() - self._start:.3g} s"
        if self._values is None:
            self._summary = f"{result.status} {work}: objective {result.objective:.9g}"
            self._summary += f", gap {result.gap:.2g}"
            if isinstance(result, Result) and result.infeasibility:
                self._summary += f", infeasibility {result.infeasibility:.2g}"
        else:
            self._summary = f"{tally(self._statuses)} {work}"
        if self._is_complete(result.status):
            self._move_to(self._statuses.total())

    def _is_complete(self, status: Status) -> bool:
        if self._values is not None:
            return status not in _CUT_SHORT
        if status in (Status.MAX_EPOCHS, Status.MAX_TIME):
            return self._given.tol == 0
        return status not in (Status.STOPPED, Status.NUMERICAL_ERROR)

    def _check(self, record: Record) -> object:
        done = self._statuses.total()
        text = f"epoch {record.epochs}, objective {record.objective:.6g}, error {record.error:.1e}"
        if self._values is not None:
            text = f"value {done + 1}/{self._values}, epoch {record.epochs}, "
            text += f"error {record.error:.1e}"
        self._bar.set_postfix_str(text, refresh=False)
        self._move_to(done + min(self._share(record), _UNFINISHED))
        return self._given.callback(record) if self._given.callback else None

    def _share(self, record: Record) -> float:
        """The digits gained out of those needed, or with tol=0 the share of the nearer limit."""
        limits = self._given
        if limits.tol == 0:
            used = ((record.epochs, limits.max_epochs), (record.time, limits.max_time))
            return max(amount / limit if limit else 1.0 for amount, limit in used)
        if record.error <= limits.tol:
            return 1.0
        if not math.isfinite(record.error):
            return 0.0
        if self._first_error == math.inf:
            self._first_error = record.error
        first = math.log(self._first_error)
        needed = first - math.log(limits.tol)
        return (first - math.log(record.error)) / needed if needed > 0 else 0.0

    def _move_to(self, position: float) -> None:
        # Errors rise as well as fall; the bar keeps the best. Adding steps could overshoot the end.
        self._bar.n = max(self._bar.n, position)
        self._bar.update(0)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _Stream:
    """Standard error, except in a notebook, which would paint it as a failure.

    It may be None, closed or a broken pipe, and none of these is a reason to lose a solve.
    """

    def __init__(self) -> None:
        self._stream: TextIO | None = sys.stdout if _in_notebook() else sys.stderr

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):
            self.__getattr__("write")(text)

    def flush(self) -> None:
        with suppress(AttributeError, OSError, ValueError):
            self.__getattr__("flush")()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@cache
def _bar_class(in_notebook: bool) -> Any:
    """tqdm's own would start a thread, and fix multiprocessing's start method by making a lock."""
    with delaying_forks:
        std: Any = import_module("tqdm.std")
        # Without ipywidgets tqdm.auto would warn, and the text bar serves.
        widgets = in_notebook and import_module("tqdm.notebook").IProgress is not None
        base = import_module("tqdm.auto").tqdm if widgets else std.tqdm
    bar: Any = type("Bar", (base,), {"monitor_interval": 0})
    bar.set_lock(std.TqdmDefaultWriteLock.th_lock)  # all bars share one list of positions
    os.register_at_fork(after_in_child=lambda: bar.set_lock(threading.RLock()))
    return bar


def _open_bar(name: str, total: int, stream: _Stream) -> Any:
    # miniters=0 redraws on time alone, so that a stalled bar still shows its epochs.
    style = {"bar_format": _FORMAT, "miniters": 0, "smoothing": 0, "dynamic_ncols": True}
    return _bar_class(_in_notebook())(desc=name, total=total, file=stream, **style)
