from cdframe_atom cimport cdframe_atom


cdef class Table:
    cdef cdframe_atom atom
    cdef readonly object owner
