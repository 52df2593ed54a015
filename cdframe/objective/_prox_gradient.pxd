from cdframe.atoms._terms cimport Terms
from cdframe.objective._composite cimport Composite, Point


cdef class Candidates:
    cdef readonly Composite problem
    cdef readonly Point point
    cdef readonly Terms g
    cdef readonly object full_gradient, pieces, entries, x, gradient, q

    cpdef marks(self, pieces)
