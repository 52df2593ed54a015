"""Lets long steps give up when the time of a solve has run out."""

cimport cython
from cpython.pythread cimport PyThread_get_thread_ident

from contextvars import ContextVar

cdef object BLOCK = ContextVar("deadline", default=None)


cdef inline unsigned long this_thread() noexcept:
    return PyThread_get_thread_ident()


class Late(Exception):
    pass


@cython.final
cdef class until_deadline:
    """The rest of the block is skipped once a step in it finds that the deadline has passed."""

    cdef object clock, token
    cdef unsigned long thread

    def __init__(self, clock):
        self.clock = clock

    def __enter__(self):
        self.token, self.thread = BLOCK.set(self), this_thread()

    def __exit__(self, failure, error, traceback):
        BLOCK.reset(self.token)
        self.token = None
        return failure is Late


def leave_if_late():
    cdef until_deadline block = BLOCK.get()
    # A copy of the context, as in a thread that Dask starts, has no such block to leave.
    if block is None or block.token is None or block.thread != this_thread():
        return
    if block.clock.expired:
        raise Late
