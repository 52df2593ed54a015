"""Deadlines and Ctrl-C that come after an amount of work, whatever the machine's speed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pytest

from cdframe.certify import _run
from cdframe.runtime._clock import WorkClock
from cdframe.solver import _continuation

# Seconds. A wait for another thread or process has this limit only so that a deadlock fails.
HUNG = 600


class Clocks:
    """Those of the solves that begin from now on, and the seconds that each was given."""

    def __init__(self, monkeypatch: pytest.MonkeyPatch) -> None:
        self.limits: list[float] = []
        self._clocks: list[WorkClock] = []
        self._work_at_event, self._expired = float("nan"), False
        for module in (_run, _continuation):
            monkeypatch.setattr(module, "WorkClock", self.new)

    def new(self, seconds: float) -> WorkClock:
        self.limits.append(seconds)
        self._clocks.append(clock := WorkClock(0 if self._expired else seconds))
        return clock

    @property
    def work(self) -> float:
        return sum(clock.work for clock in self._clocks)

    @property
    def work_since_event(self) -> float:
        return self.work - self._work_at_event

    def expire(self) -> None:
        """Bring each deadline forward to now, those of later solves too. The work is kept."""
        self._expired = True
        for clock in self._clocks:
            clock.__init__(0)

    @contextmanager
    def after(self, work: float, event: Callable[[], None]) -> Iterator[None]:
        """Another thread causes the event once so much work is done, as in a compiled loop."""
        over = threading.Event()

        def watch() -> None:
            while self.work < work:
                if over.wait(0.001):
                    return
            event()
            self._work_at_event = self.work

        thread = threading.Thread(target=watch)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


def ctrl_c() -> None:
    signal.raise_signal(signal.SIGINT)
