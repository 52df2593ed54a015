"""Sorts indices by counting."""

cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport integers, new_integers, places

import numpy as np

cnp.import_array()


def grouped(index, int64_t size):
    """The edges of the groups of equal indices, and the places of the entries in that order."""
    cdef int64_t* keys = places(index, size)
    cdef int64_t count = len(index)
    edges, order = np.zeros(size + 2, np.int64), new_integers(count)
    cdef int64_t* edge = integers(edges, size + 2)
    cdef int64_t* place = integers(order, count)
    for k in range(count):
        edge[keys[k] + 2] += 1
    for i in range(size):
        edge[i + 2] += edge[i + 1]
    for k in range(count):
        place[edge[keys[k] + 1]] = k
        edge[keys[k] + 1] += 1
    return edges[:size + 1], order
