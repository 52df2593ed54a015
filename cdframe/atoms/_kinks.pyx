"""Look for a jump in the one-sided gradient of an elementwise atom."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite

from cdframe_atom cimport cdframe_run, cdframe_unary

from cdframe.atoms._table cimport Table
from cdframe.base._arrays cimport doubles

import numpy as np

cnp.import_array()

cdef double NARROW = 1e-13  # of a bracket, relative to its place
cdef double BESIDE = 1e4    # brackets away, a slope beside a kink has hardly changed
cdef double LEAST_JUMP = 1e-6, LEAST_SLOPE = 1e-4  # relative to the slope, taken as at least that
_SIZES = np.geomspace(1e-4, 1e10, 80)
_GRID = np.concatenate([-_SIZES, 1.1 * _SIZES])


cdef inline double at(cdframe_unary operation, const cdframe_run* run, double x) noexcept nogil:
    cdef double result
    operation(run, &x, &result)
    return result


cdef bint has_kink(Table table, const cdframe_run* run, double a, double b, double* where):
    """Keep the half of the bracket in which the slope is furthest from a straight line."""
    cdef cdframe_unary value = table.atom.value, gradient = table.atom.gradient
    cdef double[5] x, slope
    cdef double width = b - a, size, jump, bend, most
    cdef int k, best
    x[0], x[2], x[4] = a, (a + b) / 2, b
    for k in range(0, 5, 2):
        slope[k] = at(gradient, run, x[k])
    while True:
        size, jump = max(fabs(slope[0]), fabs(slope[4])), slope[4] - slope[0]
        if not jump > LEAST_JUMP * max(size, LEAST_SLOPE):
            return False
        if x[4] - x[0] <= NARROW * max(fabs(x[2]), width):
            break
        for k in range(1, 5, 2):
            x[k] = (x[k - 1] + x[k + 1]) / 2
            slope[k] = at(gradient, run, x[k])
        best, most = 1, -1
        for k in range(3):
            bend = fabs(slope[k] - 2 * slope[k + 1] + slope[k + 2])
            if bend > most:
                best, most = k, bend
        x[0], x[2], x[4] = x[best], x[best + 1], x[best + 2]
        slope[0], slope[2], slope[4] = slope[best], slope[best + 1], slope[best + 2]
    where[0], width = (0 if x[0] <= 0 <= x[4] else x[4]), x[4] - x[0]
    wider = at(gradient, run, x[4] + BESIDE * width) - at(gradient, run, x[0] - BESIDE * width)
    left, right = at(value, run, x[0]), at(value, run, x[4])
    # Where a formula has lost its digits the slope jumps too, but so does the value.
    return (fabs(wider - jump) <= 0.01 * jump and isfinite(left)
            and fabs(right - left) <= 4 * size * width + NARROW * max(fabs(left), 1.0))


def find_kink(Table table not None, params):
    """A kink under these parameters, or None. Beside a prox, the end of the domain is one too."""
    flat = np.append(params, np.zeros(64))
    cdef cdframe_run run = cdframe_run(1, NULL, doubles(flat, len(flat)), 0)
    own = params[np.isfinite(params)]
    near = np.outer(np.concatenate([own, -own]), [0.93, 0.999, 1.002, 1.06]).ravel()
    grid = np.sort(np.concatenate([_GRID, near]))
    cdef double* x = doubles(grid, len(grid))
    cdef double where
    for k in range(len(grid) - 1):
        if table.atom.prox != NULL and at(table.atom.value, &run, x[k]) == INFINITY:
            return x[k]
        if has_kink(table, &run, x[k], x[k + 1], &where):
            return where
    return None
