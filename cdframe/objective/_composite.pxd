cimport cython

from cdframe.atoms._terms cimport Terms


@cython.final
cdef class Point:
    cdef readonly object x, Qx
    cdef readonly tuple loss_values
    cdef readonly double xQx, smooth, penalty, objective

    cpdef Point with_values(self, double smooth, double penalty, tuple loss_values=*)


@cython.final
cdef class Composite:
    cdef readonly tuple losses
    cdef readonly list matrices
    cdef readonly object Q
    cdef readonly object Q_diagonal  # of length one without Q
    cdef readonly object q, unanchored_q  # of length one if all entries share it
    cdef readonly Terms g
    cdef readonly bint g_vanishes  # every piece of g is zero at zero
    cdef readonly double constant
    cdef readonly object origin  # if given, the smooth part is a model in x - origin
    cdef readonly bint quadratic, has_q
    # The nominal nanoseconds of one gradient, and of a product with the losses' curvatures.
    cdef readonly double pass_cost, curvature_cost
    cdef bint confined  # a matrix has a limit on what may be copied
    cdef Point last_point
    cdef object last_gradient

    cpdef Composite with_g(self, Terms g)
    cpdef bint workable(self, pieces) except -1
    cpdef double linear_value(self, x) except? -1
    cpdef double diagonal_form(self, x) except? -1
    cpdef Point at(self, x, tuple loss_values=*, penalty=*)
    cpdef list curvatures(self, Point point, floors=*)
    cpdef gradient(self, Point point)
    cpdef rough_diagonal(self, Point point)


cpdef part(vector, index)
