"""Rules that choose the next piece to update."""


cdef class Selection:
    """The pieces in turn. An epoch calls `begin` once, then `pick` for each of its turns."""

    def __init__(self, uint64_t seed):
        self.bits, self.repeats = seed, True

    cdef void begin(self, int64_t* pieces, int64_t count, bint may_change) noexcept nogil:
        """Reorder the pieces. `may_change` is false within a cycle of extrapolation."""

    cdef int64_t pick(self, const int64_t* pieces, int64_t count, int64_t turn) noexcept nogil:
        return pieces[turn]


cdef class Shuffle(Selection):
    """A fresh permutation in each of the first `epochs`, then one per cycle of extrapolation.

    Runs of `together` neighbours move as one, so that short columns still stream from memory.
    """

    cdef double epochs
    cdef int64_t together

    def __init__(self, uint64_t seed, double epochs=float("inf"), int64_t together=1):
        self.bits, self.epochs, self.together = seed, epochs, together
        self.scattered = True

    cdef void begin(self, int64_t* pieces, int64_t count, bint may_change) noexcept nogil:
        cdef int64_t run = self.together, i, j, k
        self.epochs -= 1
        self.repeats = self.epochs < 0
        for i in range(count // run - 1 if may_change else 0, 0, -1):
            j = self.below(i + 1)
            for k in range(run):
                pieces[i * run + k], pieces[j * run + k] = pieces[j * run + k], pieces[i * run + k]
