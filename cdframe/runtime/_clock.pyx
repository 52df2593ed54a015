"""Counts work, keeps the deadline and lets Ctrl-C through."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

# Little enough that even an atom a thousand times slower than usual is interrupted in time.
cdef double WORK_BETWEEN_LOOKS = 2e4
cdef double SECONDS_BETWEEN_SIGNALS = 0.05, SECONDS_OF_GRACE = 0.15


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


@cython.final
cdef class WorkClock:
    """Work is counted in nominal nanoseconds. Choices rest on it and never on the clock, so that
    one seed gives one result."""

    def __init__(self, double seconds):
        self.deadline = now() + seconds
        self.next_signal = now() + SECONDS_BETWEEN_SIGNALS

    cdef int look(self) except -1 nogil:
        cdef double time = now()
        self.late = time >= self.deadline
        self.next_look = self.work + (0 if self.late else WORK_BETWEEN_LOOKS)
        if time >= self.next_signal:
            self.next_signal = time + SECONDS_BETWEEN_SIGNALS
            with gil:
                PyErr_CheckSignals()
        return self.late

    def charge(self, double work):
        self.work += work

    def has_time(self, double seconds):
        """Whether so long a step would end, if not by the deadline, then soon after it."""
        return now() + seconds < self.deadline + SECONDS_OF_GRACE

    @property
    def expired(self):
        return now() >= self.deadline


@cython.final
cdef class Budget:
    """A share of work and of updates, within the clock's deadline."""

    cdef readonly WorkClock clock
    cdef readonly double updates
    cdef public double used
    cdef double end

    def __init__(self, WorkClock clock not None, double work, double updates=INFINITY):
        self.clock, self.updates, self.end = clock, updates, clock.work + work

    @property
    def work(self):
        return self.end - self.clock.work

    @property
    def spent(self):
        """Asking lets Ctrl-C through, too."""
        return self.clock.look() or self.clock.work >= self.end or self.used >= self.updates
