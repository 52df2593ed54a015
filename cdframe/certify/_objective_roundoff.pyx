"""How far rounding blurs the objective."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, places, spread
from cdframe.engine._columns cimport vector_dot
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._loss cimport Loss, LossValue

import numpy as np

from cdframe.certify._tolerances import SUM_ROUNDOFF

cnp.import_array()


def term_size(Composite problem not None, Point point not None):
    """The sum of the magnitudes that the objective adds up."""
    cdef LossValue at_z
    cdef int64_t n = len(point.x)
    cdef double total = fabs(problem.constant) + fabs(point.xQx) / 2 + fabs(point.penalty)
    cdef double* x = doubles(point.x, n)
    cdef Spread q = spread(problem.q, n)
    for at_z in point.loss_values:
        total += fabs(at_z.value)
    for j in range(n if problem.has_q else 0):
        if x[j] != 0:
            total += fabs(at(q, j) * x[j])
    return total


def objective_roundoff(
    Composite problem not None, Point point not None, support, double size, double harmless
):
    """How wrong the objective can be, through a sum of terms of this `size` and through A x.

    x is zero outside `support`. A rough figure will do if it is at most `harmless`.
    """
    cdef Loss loss
    cdef LossValue at_z
    cdef int64_t n = len(point.x)
    cdef int64_t* place = places(support, n)
    cdef double* x = doubles(point.x, n)
    cdef double* entry
    cdef double rows = 0, reach, unit = SUM_ROUNDOFF
    for k in range(len(problem.losses)):
        loss, at_z, reach = problem.losses[k], point.loss_values[k], 0
        entry = doubles(loss.squares(), n)
        for i in range(len(support)):
            reach += entry[place[i]] * x[place[i]] * x[place[i]]
        entry = doubles(at_z.gradient, loss.rows)
        rows += sqrt(reach) * sqrt(vector_dot(entry, entry, loss.rows))
    if unit * (size + rows) > harmless:  # the rows' errors are independent
        rows = 0
        for loss, at_z in zip(problem.losses, point.loss_values):
            rows += <double>np.linalg.norm(at_z.gradient * loss.summands(point.x))
    return unit * (size + rows)
