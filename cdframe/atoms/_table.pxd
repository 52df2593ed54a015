from cdframe_atom cimport cdframe_atom


# Every atom that the engine sees is the start of one of these.
cdef struct Held:
    cdframe_atom atom
    double inside  # NaN, or a point of a domain that is hard to find
    bint searched  # for such a point, at length


cdef class Table:
    cdef Held held
    cdef cdframe_atom* atom
    cdef readonly object owner
    cdef readonly bint trusted
    cdef public int width
