cimport cython


@cython.final
cdef class WorkClock:
    cdef readonly double work
    cdef double deadline, next_look, next_signal
    cdef bint late

    cdef inline int spend(self, double work) except -1 nogil:
        """Count work, and return whether the time is up."""
        self.work += work
        return self.look() if self.work >= self.next_look else 0

    cdef int look(self) except -1 nogil
