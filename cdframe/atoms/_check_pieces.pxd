from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_atom

from cdframe.atoms._calls cimport Batch
from cdframe.atoms._check_call cimport Operation
from cdframe.atoms._table cimport Table
from cdframe.atoms._terms cimport Terms
from cdframe.runtime._clock cimport WorkClock

ctypedef const double* Vector


cdef class Pieces:
    cdef Table table
    cdef Terms terms
    cdef WorkClock clock
    cdef const cdframe_atom* atom
    cdef Batch batch
    cdef int64_t count, size, turn, used
    cdef bint strict
    cdef list store

    cdef double* new(self) except NULL
    cdef double* call(self, Operation operation, Vector x, Vector second=*) except NULL
    cdef double* value_as_solved(self, Vector x) except NULL
    cdef double* filled(self, double value) except NULL
    cdef double* along(self, Vector x, double factor, Vector d) except NULL
    cdef double* times(self, double factor, Vector a, Vector b) except NULL
    cdef double* dot(self, Vector a, Vector b) except NULL
    cdef double* spread(self, Vector values) except NULL
    cdef double* magnitude(self, Vector a) except NULL
    cdef double* direction(self, Vector a) except NULL
    cdef double* parameter(self, int64_t j) except NULL
    cdef Vector noise(self) except NULL

    cdef double norm(self, Vector a, int64_t k) noexcept
    cdef bint overflows(self, Operation operation, Vector x, int64_t k, Vector step=*) except -1
    cdef double roundoff(self, Operation operation, Vector x, int64_t k, Vector step=*) except? -1
    cdef (double, bint) variation(self, Operation operation, Vector x, int64_t k, double reach)
    cdef str shown(self, Vector a, int64_t k)
    cdef fail(self, int64_t k, str text)
