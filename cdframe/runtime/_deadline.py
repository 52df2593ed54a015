"""Shares of work for a step, and a way to give one up when the time of a solve has run out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from cdframe.runtime._clock import WorkClock

_CLOCK: ContextVar[WorkClock | None] = ContextVar("deadline", default=None)


class Budget:
    """A share of work and of updates, within the run's deadline."""

    def __init__(self, clock: WorkClock, work: float, updates: float = math.inf) -> None:
        self.clock, self.updates, self.used = clock, updates, 0
        self._end = clock.work + work

    @property
    def work(self) -> float:
        return self._end - self.clock.work

    @property
    def spent(self) -> bool:
        return self.work <= 0 or self.used >= self.updates or self.clock.expired


class _Late(Exception):
    pass


@contextmanager
def until_deadline(clock: WorkClock) -> Iterator[None]:
    """The rest of the block is skipped once a step in it finds that the deadline has passed."""
    token = _CLOCK.set(clock)
    try:
        with suppress(_Late):
            yield
    finally:
        _CLOCK.reset(token)


def leave_if_late() -> None:
    if (clock := _CLOCK.get()) is not None and clock.expired:
        raise _Late
