"""Evidence of underflow that costs no second pass over a matrix."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cdframe.base._arrays cimport doubles

cimport numpy as cnp

cnp.import_array()

cdef extern from "<fenv.h>" nogil:
    enum: FE_UNDERFLOW
    int feclearexcept(int)
    int fetestexcept(int)

cdef int64_t NORMAL = 2**52  # the bits of the smallest normal number


def watched(kernel, *arguments):
    """The kernel's result, and whether it rounded a number below the normal range.

    This reads the thread's flag in the processor, which a NumPy ufunc in the kernel would clear.
    """
    if fetestexcept(FE_UNDERFLOW):
        feclearexcept(FE_UNDERFLOW)
    result = kernel(*arguments)
    return result, fetestexcept(FE_UNDERFLOW) != 0


def has_subnormal(squares):
    """A power of two gets below the normal range without rounding, and so sets no flag."""
    cdef int64_t size = len(squares), k, bits, found = 0
    cdef double* square = doubles(squares, size)
    for k in range(size):  # 0 < bits < NORMAL, as sign bits, which every CPU can vectorise
        memcpy(&bits, square + k, 8)
        found |= -bits & (bits - NORMAL)
    return found < 0
