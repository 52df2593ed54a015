"""Rules that choose the next piece to update."""


cdef class Selection:
    """The pieces in turn. An epoch calls `begin` once, then `pick` for each of its turns."""

    def __init__(self, uint64_t seed):
        self.bits = seed

    cdef void begin(self, int64_t* pieces, int64_t count) noexcept nogil:
        pass

    cdef int64_t pick(self, const int64_t* pieces, int64_t count, int64_t turn) noexcept nogil:
        return pieces[turn]


cdef class Shuffle(Selection):
    """A fresh permutation in each epoch."""

    cdef void begin(self, int64_t* pieces, int64_t count) noexcept nogil:
        for i in range(count - 1, 0, -1):
            j = self.below(i + 1)
            pieces[i], pieces[j] = pieces[j], pieces[i]
