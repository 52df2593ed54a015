from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_atom, cdframe_binary, cdframe_unary

from cdframe.atoms._calls cimport Batch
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
    cdef list store

    cdef double* new(self) except NULL
    cdef double* unary(self, cdframe_unary operation, Vector x) except NULL
    cdef double* binary(self, cdframe_binary operation, Vector x, Vector second) except NULL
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
    cdef bint overflows(self, cdframe_unary operation, Vector x, int64_t k) except -1
    cdef bint prox_overflows(self, cdframe_binary prox, Vector x, Vector step, int64_t k) except -1
    cdef double doubt(self, cdframe_unary operation, Vector x, int64_t k) except? -1
    cdef double prox_doubt(self, cdframe_binary prox, Vector x, Vector step, int64_t k) except? -1
    cdef str shown(self, Vector a, int64_t k)
    cdef fail(self, int64_t k, str text)
