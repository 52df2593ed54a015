"""Columns of a dense or sparse matrix in memory: all that the engine knows of a matrix."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

from cdframe._arrays cimport doubles, integers, new_integers

import os

import numpy as np

cnp.import_array()


cdef extern from "kernels.h" nogil:
    enum: CDF_SOUND, CDF_DUPLICATE, CDF_OUT_OF_RANGE, CDF_DENSE, CDF_INDEX32, CDF_INDEX64
    const cdf_kernels* cdf_find_kernels(int variant, int layout, int single_precision)


_NAMES = ("baseline", "avx2", "avx512")
VARIANTS = tuple([name for k, name in enumerate(_NAMES) if cdf_find_kernels(k, 0, 0) != NULL])
cdef int variant


def use_variant(name):
    """Choose the kernels of the matrices made from now on."""
    global variant
    if name not in VARIANTS:
        raise ValueError(f"CDFRAME_KERNELS is {name!r}, but this CPU can run only {VARIANTS}")
    variant = _NAMES.index(name)


def current_variant():
    return _NAMES[variant]


use_variant(os.environ.get("CDFRAME_KERNELS") or VARIANTS[len(VARIANTS) - 1])


@cython.final
cdef class Columns:
    """Column j is `values[start[j]:stop[j]]`, in the rows `indices[...]`, or in all if None.

    Methods that take `first` and `last` work on that range of columns, so that callers can share
    a pass between threads.
    """

    def __init__(self, cnp.ndarray values, cnp.ndarray indices, start, stop, int64_t rows):
        cdef int layout = CDF_DENSE
        self.values, self.indices, self.start, self.stop = values, indices, start, stop
        self.rows = self.c.rows = rows
        self.count = len(start)
        self.c.values = cnp.PyArray_DATA(values)
        self.c.start, self.c.stop = integers(start, self.count), integers(stop, self.count)
        if indices is not None:
            self.c.indices = cnp.PyArray_DATA(indices)
            layout = CDF_INDEX32 if cnp.PyArray_ITEMSIZE(indices) == 4 else CDF_INDEX64
        self.c.kernels = cdf_find_kernels(variant, layout, cnp.PyArray_ITEMSIZE(values) == 4)
        for j in range(self.count):
            self.nnz += length(&self.c, j)

    def view(self, chosen):
        """The chosen columns, without copying them."""
        return Columns(self.values, self.indices, self.start[chosen], self.stop[chosen], self.rows)

    def packed(self):
        """A copy whose columns lie side by side."""
        cdef cnp.ndarray values = np.empty(self.nnz, self.values.dtype), indices = None
        edges = new_integers(self.count + 1)
        cdef int64_t* edge = integers(edges, self.count + 1)
        cdef char* value = <char*>cnp.PyArray_DATA(values)
        cdef char* index = NULL
        cdef int64_t value_size = cnp.PyArray_ITEMSIZE(values), index_size = 0, j, n
        if self.indices is not None:
            indices = np.empty(self.nnz, self.indices.dtype)
            index, index_size = <char*>cnp.PyArray_DATA(indices), cnp.PyArray_ITEMSIZE(indices)
        edge[0] = 0
        with nogil:
            for j in range(self.count):
                n = length(&self.c, j)
                edge[j + 1] = edge[j] + n
                memcpy(value + edge[j] * value_size,
                       <const char*>self.c.values + self.c.start[j] * value_size, n * value_size)
                if index_size:
                    memcpy(index + edge[j] * index_size,
                           <const char*>self.c.indices + self.c.start[j] * index_size,
                           n * index_size)
        return Columns(values, indices, edges[:self.count], edges[1:], self.rows)

    def dots(self, v, out, int64_t first, int64_t last):
        """out[j] = a_j . v"""
        cdef double* vector = doubles(v, self.rows)
        cdef double* target = doubles(out, self.count)
        with nogil:
            self.c.kernels.dots(&self.c, first, last, vector, target)

    def squares(self, weights, out, int64_t first, int64_t last):
        """out[j] = the sum of weights * a_j^2"""
        cdef double* w = NULL if weights is None else doubles(weights, self.rows)
        cdef double* target = doubles(out, self.count)
        cdef int64_t j
        with nogil:
            for j in range(first, last):
                target[j] = self.c.kernels.square(&self.c, j, w)

    def combine(self, x, out, int64_t first, int64_t last):
        """out += the sum of x[j] * a_j"""
        cdef double* factor = doubles(x, self.count)
        cdef double* target = doubles(out, self.rows)
        cdef int64_t j
        with nogil:
            for j in range(first, last):
                if factor[j] != 0:
                    add(&self.c, j, factor[j], NULL, target)

    def combine_squares(self, weights, out, int64_t first, int64_t last):
        """out += the sum of weights[j] * a_j^2"""
        cdef double* w = NULL if weights is None else doubles(weights, self.count)
        cdef double* target = doubles(out, self.rows)
        cdef int64_t j
        with nogil:
            for j in range(first, last):
                self.c.kernels.add_squares(&self.c, j, 1 if w == NULL else w[j], target)

    def inspect(self, bint by_row):
        """In one pass, return (some index is out of range, some entry is stored twice, squares).

        The sums of squares are those of the rows if `by_row`, else of the columns.
        """
        cdef cnp.ndarray marks = np.zeros(0 if self.indices is None else self.rows, np.uint8)
        squares = np.zeros(self.rows if by_row else self.count)
        cdef uint8_t* seen = <uint8_t*>cnp.PyArray_DATA(marks)
        cdef double* target = doubles(squares, len(squares))
        cdef int fault = CDF_SOUND
        cdef int64_t j
        with nogil:
            for j in range(self.count):
                fault = max(fault, self.c.kernels.inspect(&self.c, j, seen))
                if fault == CDF_OUT_OF_RANGE:
                    break
                if by_row:
                    self.c.kernels.add_squares(&self.c, j, 1, target)
                else:
                    target[j] = self.c.kernels.square(&self.c, j, NULL)
        return fault == CDF_OUT_OF_RANGE, fault == CDF_DUPLICATE, squares
