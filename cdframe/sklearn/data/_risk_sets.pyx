"""Running sums over the samples at risk, which start afresh in each stratum."""

cimport numpy as cnp
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, integers, new_doubles, new_integers, new_zeros, places

cnp.import_array()


def running_logsumexp(values, strata):
    """For each entry, the log-sum-exp of those up to it in its run of one stratum."""
    cdef int64_t size = len(values)
    cdef double* value = doubles(values, size)
    cdef double* stratum = doubles(strata, size)
    result = new_doubles(size)
    cdef double* out = doubles(result, size)
    cdef double top = -INFINITY, total = 1
    with nogil:
        for i in range(size):
            if i == 0 or stratum[i] != stratum[i - 1]:
                top, total = value[i], 1
            elif value[i] > top:
                top, total = value[i], 1 + total * exp(top - value[i])
            elif value[i] != -INFINITY:
                total += exp(value[i] - top)
            out[i] = top + log(total)
    return result


cdef struct Tally:
    # The weights seen so far: in all, of each rank, and in a binary indexed tree (Fenwick, 1994).
    double total
    double* equal
    double* tree
    int64_t ranks


cdef inline void add(Tally* tally, int64_t rank, double weight) noexcept nogil:
    tally.total += weight
    tally.equal[rank] += weight
    while rank < tally.ranks:
        tally.tree[rank] += weight
        rank |= rank + 1


cdef inline double outranked(Tally* tally, int64_t rank) noexcept nogil:
    """The weight of the lower ranks, and half that of this one."""
    cdef double weight = tally.equal[rank] / 2
    while rank:
        weight += tally.tree[rank - 1]
        rank &= rank - 1
    return weight


def weigh_pairs(risks, times, events, weights, strata, by_risk, by_time):
    """The weight of the pairs that agree with the risks, and of all that can be compared.

    Both orders go by stratum, and within it by rising risk and by falling time.
    """
    cdef int64_t size = len(risks), first = 0, end, tied, i, k
    cdef double* risk = doubles(risks, size)
    cdef double* time = doubles(times, size)
    cdef double* event = doubles(events, size)
    cdef double* weight = doubles(weights, size)
    cdef int64_t* stratum = integers(strata, size)
    if len(by_risk) != size or len(by_time) != size:
        raise ValueError("an order needs a place for each sample")
    cdef int64_t* rising = places(by_risk, size)
    cdef int64_t* falling = places(by_time, size)
    ranks, space = new_integers(size), new_zeros(2 * size)
    cdef int64_t* rank = integers(ranks, size)
    cdef double* zeros = doubles(space, 2 * size)
    cdef double agreeing = 0, comparable = 0
    cdef Tally tally
    with nogil:
        while first < size:
            tally, end = Tally(0, zeros + first, zeros + size + first, 0), first
            while end < size and stratum[rising[end]] == stratum[rising[first]]:
                tally.ranks += end == first or risk[rising[end]] != risk[rising[end - 1]]
                rank[rising[end]] = tally.ranks - 1
                end += 1
            while first < end:
                tied = first
                while tied < end and (tied == first or time[falling[tied]] == time[falling[first]]):
                    i = falling[tied]
                    if not event[i]:  # a censored one outlasts its time
                        add(&tally, rank[i], weight[i])
                    tied += 1
                for k in range(first, tied):
                    i = falling[k]
                    if event[i]:
                        agreeing += weight[i] * outranked(&tally, rank[i])
                        comparable += weight[i] * tally.total
                for k in range(first, tied):
                    i = falling[k]
                    if event[i]:
                        add(&tally, rank[i], weight[i])
                first = tied
    return agreeing, comparable
