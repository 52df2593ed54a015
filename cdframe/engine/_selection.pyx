"""Rules that choose the next piece to update. All methods share them."""

cimport numpy as cnp

from cdframe.base._arrays cimport doubles, integers

import numpy as np

cnp.import_array()


cdef class Scorer:
    """What the greedy rules ask of a method."""

    cdef double score(self, int64_t piece) except -1 nogil:
        """About twice the gain of updating the piece now."""
        return 0


cdef class Selection:
    """The pieces in turn. An epoch calls `begin` once, then `pick` for each of its turns."""

    def __init__(self, uint64_t seed):
        self.bits, self.repeats, self.listed = seed, True, True

    cdef void begin(self, int64_t* pieces, int64_t count, bint may_change) noexcept nogil:
        """Reorder the pieces. `may_change` is false within a cycle of extrapolation."""

    cdef int64_t pick(
        self, const int64_t* pieces, int64_t count, int64_t turn, Scorer scorer
    ) except -1 nogil:
        return pieces[turn]

    cdef int64_t companion(self, int64_t piece, int64_t count) noexcept nogil:
        """A uniformly distributed piece to go with the last pick, for an accelerated method."""
        return piece

    cdef double chance(self, int64_t piece, int64_t count) noexcept nogil:
        """The probability that a turn of a random rule picks the piece."""
        return 1.0 / count


cdef class Symmetric(Selection):
    """Forward in one epoch and backward in the next."""

    cdef void begin(self, int64_t* pieces, int64_t count, bint may_change) noexcept nogil:
        self.halfway, self.listed = not self.halfway, not self.halfway

    cdef int64_t pick(
        self, const int64_t* pieces, int64_t count, int64_t turn, Scorer scorer
    ) except -1 nogil:
        return pieces[turn if self.halfway else count - 1 - turn]


def neighbours(int64_t count, double pass_cost):
    """A `together` for `Shuffle`: about a microsecond of work, if that leaves many runs."""
    return max(1, min(int(1000 * count / pass_cost), count // 500))


cdef class Shuffle(Selection):
    """A fresh permutation in each of the first `epochs`, then one per cycle of extrapolation.

    Runs of `together` neighbours move as one, so that short columns still stream from memory.
    """

    cdef double epochs
    cdef int64_t together

    def __init__(self, uint64_t seed, double epochs=float("inf"), int64_t together=1):
        self.bits, self.epochs, self.together = seed, epochs, together
        self.scattered = self.listed = True

    cdef void begin(self, int64_t* pieces, int64_t count, bint may_change) noexcept nogil:
        cdef int64_t run = self.together, i, j, k
        self.epochs -= 1
        self.repeats = self.epochs < 0
        for i in range(count // run - 1 if may_change else 0, 0, -1):
            j = self.below(i + 1)
            for k in range(run):
                pieces[i * run + k], pieces[j * run + k] = pieces[j * run + k], pieces[i * run + k]


cdef class Random(Selection):
    """Independent draws: uniform, or in proportion to the weights last given."""

    cdef object sums
    cdef double* cumulative

    def __init__(self, uint64_t seed):
        self.bits = seed

    def weigh(self, weights):
        self.sums = np.cumsum(np.append(0.0, weights))
        self.sums /= self.sums[len(weights)]
        self.cumulative = doubles(self.sums, len(weights) + 1)

    cdef int64_t pick(
        self, const int64_t* pieces, int64_t count, int64_t turn, Scorer scorer
    ) except -1 nogil:
        cdef int64_t low = 0, half
        cdef double draw = self.uniform()
        if self.cumulative == NULL:
            return <int64_t>(draw * count)
        while count > 1:
            half = count // 2
            low += half if self.cumulative[low + half] <= draw else 0
            count -= half
        return low

    cdef double chance(self, int64_t piece, int64_t count) noexcept nogil:
        if self.cumulative == NULL:
            return 1.0 / count
        return self.cumulative[piece + 1] - self.cumulative[piece]


cdef class Hybrid(Selection):
    """The best of one random candidate from each part (Fang et al.).

    With one piece in each part, this is the greedy rule.
    """

    cdef object arrays
    cdef int64_t parts
    cdef int64_t* label
    cdef int64_t* members
    cdef int64_t* edges
    cdef int64_t* candidates

    def __init__(self, uint64_t seed, labels):
        _, dense, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self.bits, self.parts = seed, len(sizes)
        self.arrays = dense, np.argsort(dense, kind="stable"), np.cumsum(np.append(0, sizes)), sizes
        self.label = integers(self.arrays[0], len(labels))
        self.members = integers(self.arrays[1], len(labels))
        self.edges = integers(self.arrays[2], self.parts + 1)
        self.candidates = integers(self.arrays[3], self.parts)

    cdef int64_t pick(
        self, const int64_t* pieces, int64_t count, int64_t turn, Scorer scorer
    ) except -1 nogil:
        cdef int64_t best = 0, size
        cdef double top = -1, score
        for k in range(self.parts):
            size = self.edges[k + 1] - self.edges[k]
            self.candidates[k] = self.members[self.edges[k] + (self.below(size) if size > 1 else 0)]
            score = scorer.score(self.candidates[k])
            if not score <= top:
                best, top = self.candidates[k], score
        return best

    cdef int64_t companion(self, int64_t piece, int64_t count) noexcept nogil:
        return self.candidates[self.label[self.below(count)]]
