"""Lets long steps give up when the time of a solve has run out."""

from __future__ import annotations

from contextvars import ContextVar

from cdframe.runtime._clock import WorkClock

_CLOCK: ContextVar[WorkClock | None] = ContextVar("deadline", default=None)


class _Late(Exception):
    pass


class until_deadline:
    """The rest of the block is skipped once a step in it finds that the deadline has passed."""

    def __init__(self, clock: WorkClock) -> None:
        self._clock = clock

    def __enter__(self) -> None:
        self._token = _CLOCK.set(self._clock)

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> bool:
        _CLOCK.reset(self._token)
        return failure is _Late


def leave_if_late() -> None:
    if (clock := _CLOCK.get()) is not None and clock.expired:
        raise _Late
