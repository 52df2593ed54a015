"""Lets long steps give up when the time of a solve has run out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from cdframe.engine._watch import Watch

_WATCH: ContextVar[Watch | None] = ContextVar("deadline", default=None)


class _Late(Exception):
    pass


@contextmanager
def until_deadline(watch: Watch) -> Iterator[None]:
    """The rest of the block is skipped once a step in it finds that the deadline has passed."""
    token = _WATCH.set(watch)
    try:
        with suppress(_Late):
            yield
    finally:
        _WATCH.reset(token)


def leave_if_late() -> None:
    if (watch := _WATCH.get()) is not None and watch.expired:
        raise _Late
