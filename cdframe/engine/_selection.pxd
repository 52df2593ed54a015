from libc.stdint cimport int64_t, uint64_t


cdef class Scorer:
    cdef double score(self, int64_t piece) except -1 nogil


cdef class Selection:
    cdef uint64_t bits
    cdef bint repeats    # the epochs repeat one order, as extrapolation needs
    cdef bint halfway    # the last epoch was only half of what repeats
    cdef bint listed     # the picks follow the list, so `pick` need not be asked
    cdef bint scattered  # the list does not follow the order of memory

    cdef inline double uniform(self) noexcept nogil:
        """A draw from [0, 1), by SplitMix64."""
        self.bits += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.bits
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return <int64_t>((z ^ (z >> 31)) >> 11) * (1.0 / 9007199254740992.0)

    cdef inline int64_t below(self, int64_t count) noexcept nogil:
        return <int64_t>(self.uniform() * count)

    cdef void begin(self, int64_t* pieces, int64_t count, bint may_change) noexcept nogil
    cdef int64_t pick(
        self, const int64_t* pieces, int64_t count, int64_t turn, Scorer scorer) except -1 nogil
    cdef int64_t companion(self, int64_t piece, int64_t count) noexcept nogil
    cdef double chance(self, int64_t piece, int64_t count) noexcept nogil
