cimport cython

from cdframe.objective._composite cimport Composite, Point


cpdef Composite restricted(Composite whole, entries, g, rest=*)


@cython.final
cdef class Restriction:
    cdef readonly Composite problem
    cdef readonly Point start
    cdef Composite whole
    cdef object x, entries, smooth
    cdef bint rest_is_free

    cpdef Point lift(self, values)
