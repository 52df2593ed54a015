"""The gap of the scaled gradient alone, which settles most values of a path."""

cimport numpy as cnp
from libc.math cimport fabs

from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._prox_gradient cimport Candidates

from cdframe.certify._dual_bound import dual_bound
from cdframe.certify._measures import Measures
from cdframe.certify._objective_roundoff import objective_roundoff, term_size
from cdframe.certify._tolerances import HARMLESS_ROUNDOFF, SUM_ROUNDOFF

cnp.import_array()


def quick_check(Composite problem not None, Point point not None, gradient, free, double tol):
    """The candidates and the measures of the point, once it is optimal in the `free` variables.

    The gap is relative to the objective, which is the least of all scales.
    """
    given, exact = point, False
    if free is not None:
        point, exact = free.minimise(problem, point)
    cdef Candidates candidates = Candidates(problem, point, gradient if point is given else None)
    cdef double objective = point.objective, size = term_size(problem, point)
    cdef double gap = dual_bound(candidates, candidates.marks(free.pieces) if exact else None).gap
    cdef double harmless = max(<double>HARMLESS_ROUNDOFF, tol / 2) * fabs(objective)
    cdef double roundoff = objective_roundoff(problem, point, candidates.entries, size, harmless)
    gap += <double>SUM_ROUNDOFF * (size + gap)
    roundoff *= roundoff > harmless
    return candidates, Measures(objective, fabs(objective), gap, roundoff=roundoff)
