"""Lets long steps give up when the time of a solve has run out."""

cimport cython

from contextvars import ContextVar

cdef object CLOCK = ContextVar("deadline", default=None)


class Late(Exception):
    pass


@cython.final
cdef class until_deadline:
    """The rest of the block is skipped once a step in it finds that the deadline has passed."""

    cdef object clock, token

    def __init__(self, clock):
        self.clock = clock

    def __enter__(self):
        self.token = CLOCK.set(self.clock)

    def __exit__(self, failure, error, traceback):
        CLOCK.reset(self.token)
        return failure is Late


def leave_if_late():
    clock = CLOCK.get()
    if clock is not None and clock.expired:
        raise Late
