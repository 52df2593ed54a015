cimport cython

from cdframe.objective._loss cimport Loss, LossValue


@cython.final
cdef class Curvature:
    cdef readonly object diagonal  # of length one if all rows share it
    cdef readonly object terms     # None if there is no rest
    cdef readonly object weights   # None if the rest comes from differences
    cdef readonly double mean      # of the diagonal
    cdef object z, ridge  # of `diagonal`, what the terms do not have themselves

    @staticmethod
    cdef Curvature at(Loss loss, LossValue at_z, floor)
    cpdef times(self, v)
