"""The duality gap at a point, for the dual point that its own gradient gives.

With z = A x, the dual point is s * (F'(z), x) for a scale s in [0, 1], and the gap is a sum of
Fenchel-Young gaps, each of them non-negative:

    F(z) + F*(s F'(z)) - s <F'(z), z>  +  (1 - s)^2 x'Qx / 2  +  g(x) + g*(u) - <u, x>,

where u = -q - s (A'F'(z) + Q x). The scale is the largest that puts u in the domain of g*. A loss
with an anchor is scaled toward that, and not toward zero, which takes q out of u.
"""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread, at, doubles, new_doubles, spread, vector_data
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._prox_gradient cimport Candidates

from typing import NamedTuple

import numpy as np

from cdframe.certify._tolerances import LEAST_DUAL_SCALE, SUM_ROUNDOFF
from cdframe.engine._gap import fenchel_young_gap, gap_at_scale

cnp.import_array()

cdef int SCALING_STEPS = 12  # on the scale; a polyhedral domain needs one or two
cdef int64_t FEW_ROWS = 8, MANY_ROWS = 100

Bound = NamedTuple("Bound", [("gap", float), ("scale", float)])
NO_BOUND = Bound(INFINITY, 0.0)


def dual_bound(Candidates c not None, exempt=None, double scale=1.0, double wanted=INFINITY):
    """The gap, at a scale up to the given one. Pieces marked `exempt` are optimal to rounding, and
    count as exactly so. A costly bound is not sought if it would exceed the `wanted` gap."""
    cdef double gap, fall
    skipped = exempt
    for _ in range(SCALING_STEPS):
        if scale < 1 and skipped is exempt and exempt is not None:
            skipped = unmoved(c, exempt)
        gap, fall = gap_at_scale(c.g, c.x, c.gradient, c.q, scale, skipped)
        if fall == 0 and scale == 0 and is_far_from_least(c.problem, c.point, wanted):
            break
        if fall == 0:
            gap += smooth_gap(c.problem, c.point, scale)
            return Bound(gap, scale) if gap < INFINITY else NO_BOUND
        if scale == 0 or fall == INFINITY:
            break
        scale -= fall + <double>SUM_ROUNDOFF * scale
        scale = scale if scale > <double>LEAST_DUAL_SCALE else 0
    return NO_BOUND


cdef bint is_far_from_least(Composite problem, Point point, double wanted) except -1:
    """At the scale 0 the gap needs each row's infimum, which without a conjugate is a long search.
    No row's share is negative, so a few can show that the sum is of no use."""
    for loss, at_z in zip(problem.losses, point.loss_values):
        terms = loss.atoms
        if terms.count > MANY_ROWS and not terms.atoms.trusted and loss.anchor is None:
            pieces = np.arange(0, terms.count, terms.count // FEW_ROWS)
            z = at_z.z[terms.entries(pieces)]
            if fenchel_young_gap(terms.take(pieces), z, 0 * z) > wanted:
                return True
    return False


cdef unmoved(Candidates c, exempt):
    """Mark those of the pieces for which -q is a subgradient, as u then is at every scale."""
    marks, space = exempt.copy(), new_doubles(c.g.work_size + 2 * c.g.widest)
    cdef char* mark = <char*>vector_data(marks, cnp.NPY_BOOL, c.g.count)
    cdef double* x = doubles(c.x, c.g.size)
    cdef double* u = doubles(space, len(space))
    cdef double* near = u + c.g.widest
    cdef Spread q = spread(c.q, c.g.size)
    cdef int64_t first, width
    cdef double gap
    for piece in range(c.g.count):
        if mark[piece]:
            first, width = c.g.first(piece), c.g.first(piece + 1) - c.g.first(piece)
            for i in range(width):
                u[i] = 0 - at(q, first + i)
            c.g.fenchel_young_range(
                piece, piece + 1, x + first, u, False, near, &gap, near + c.g.widest)
            for i in range(width):
                mark[piece] &= near[i] == u[i] and gap <= 0
    return marks


cdef double smooth_gap(Composite problem, Point point, double scale) except? -1:
    if scale == 1:
        return 0
    cdef double total = (1 - scale) ** 2 * max(<double>point.xQx, 0.0) / 2
    for loss, at_z in zip(problem.losses, point.loss_values):
        duals = scale * at_z.gradient
        if loss.anchor is not None:
            duals += (1 - scale) * loss.anchor
        total += <double>fenchel_young_gap(loss.atoms, at_z.z, duals)
    return total
