"""Blocks of a Hessian that are a diagonal less one rank, as those of a log-sum-exp are.

With the gradient u, which adds up to s in the block, the block is diag(u) - u u' / s.
"""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport Spread, at, doubles, new_doubles, spread

cnp.import_array()

cdef double AGREEMENT = 1e-6  # of s: the diagonal may come from differences


def has_rank_one_form(Terms terms, gradient, diagonal):
    """Whether the Hessian's diagonal is that of this form in every block."""
    cdef double* u = doubles(gradient, terms.size)
    cdef Spread own = spread(diagonal, terms.size)
    cdef double total
    for piece in range(terms.count):
        total = 0
        for i in range(terms.first(piece), terms.first(piece + 1)):
            total += u[i]
        for i in range(terms.first(piece), terms.first(piece + 1)):
            if not fabs(total * at(own, i) - u[i] * (total - u[i])) <= AGREEMENT * total * total:
                return False
            if u[i] < 0:
                return False
    return True


def rank_one_times(Terms terms, gradient, ridge, v):
    """The product with v, and the ridge's."""
    out = new_doubles(terms.size)
    cdef double* u = doubles(gradient, terms.size)
    cdef double* vector = doubles(v, terms.size)
    cdef double* target = doubles(out, terms.size)
    cdef Spread extra = spread(ridge, terms.size)
    cdef double total, mean
    cdef int64_t first, last
    with nogil:
        for piece in range(terms.count):
            first, last, total, mean = terms.first(piece), terms.first(piece + 1), 0, 0
            for i in range(first, last):
                total += u[i]
                mean += u[i] * vector[i]
            mean = mean / total if total else 0
            for i in range(first, last):
                target[i] = u[i] * (vector[i] - mean) + at(extra, i) * vector[i]
    return out
