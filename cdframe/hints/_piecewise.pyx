"""The atom of any convex function of one number that is made of lines and parabolas.

The graph of its subdifferential is a rising polyline (Rockafellar and Wets, Variational Analysis,
10.20 and 11.14). The parameters are the number of knots, the curvatures of the two rays at the
ends, and each knot's place, slope and value. An infinite curvature ends the domain. The conjugate
has the same polyline with its axes exchanged, so each operation is written once for both.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uintptr_t

from cdframe_atom cimport CDFRAME_ABI_VERSION, cdframe_atom, cdframe_run

from cdframe.atoms._table cimport Table

from functools import cache

from cdframe.atoms._table import TRAITS

cdef enum:
    LEFT = 1
    RIGHT = 2
    KNOTS = 3  # where they start among the parameters
    WIDTH = 3  # of a knot


cdef inline double ray(const double* p, int end, bint dual) noexcept nogil:
    return 1 / p[end] if dual else p[end]


cdef inline const double* last_knot(const double* p) noexcept nogil:
    return p + KNOTS + WIDTH * (<int>p[0] - 1)


cdef inline const double* locate(
    const double* p, double x, bint dual, double* curvature
) noexcept nogil:
    """The knot from which the function reaches x, and the curvature on the way."""
    cdef const double* knot = p + KNOTS
    cdef const double* last = last_knot(p)
    if x < knot[dual]:
        curvature[0] = ray(p, LEFT, dual)
        return knot
    while knot < last and knot[WIDTH + dual] <= x:
        knot += WIDTH
    curvature[0] = ray(p, RIGHT, dual) if knot == last else (
        (knot[WIDTH + 1 - dual] - knot[1 - dual]) / (knot[WIDTH + dual] - knot[dual]))
    return knot


cdef inline double value_at(const double* p, double x, bint dual) noexcept nogil:
    cdef double curvature
    cdef const double* knot = locate(p, x, dual, &curvature)
    cdef double d = x - knot[dual], level = knot[0] * knot[1] - knot[2] if dual else knot[2]
    return level if d == 0 else level + d * (knot[1 - dual] + curvature * d / 2)


cdef inline double prox_at(const double* p, double v, double step, bint dual) noexcept nogil:
    """Each knot is the prox of its place plus step times its slope, and between them the prox is
    linear. A kink and a constant slope come out exactly."""
    cdef const double* knot = p + KNOTS
    cdef const double* last = last_knot(p)
    cdef double here = knot[dual] + step * knot[1 - dual], there, curvature = ray(p, LEFT, dual)
    if v > here:
        curvature = ray(p, RIGHT, dual)
        while knot < last:
            there = knot[WIDTH + dual] + step * knot[WIDTH + 1 - dual]
            if v < there:
                if knot[WIDTH + 1 - dual] == knot[1 - dual]:
                    return v - step * knot[1 - dual]
                return knot[dual] + (knot[WIDTH + dual] - knot[dual]) * (v - here) / (there - here)
            knot, here = knot + WIDTH, there
    if curvature == 0:
        return v - step * knot[1 - dual]
    return knot[dual] + (v - here) / (1 + step * curvature)


cdef void value(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    for k in range(run.count):
        out[k] = value_at(run.params + k * run.stride, x[k], False)


cdef void conjugate(const cdframe_run* run, const double* y, double* out) noexcept nogil:
    for k in range(run.count):
        out[k] = value_at(run.params + k * run.stride, y[k], True)


cdef void prox(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    for k in range(run.count):
        out[k] = prox_at(run.params + k * run.stride, x[k], step[k], False)


cdef inline double clipped(const double* p, double v, double factor, bint dual) noexcept nogil:
    """To the domain of the function or its conjugate, times the factor."""
    cdef double end = 0 if dual else INFINITY
    cdef double low = factor * p[KNOTS + dual] if p[LEFT] == end else -INFINITY
    cdef double high = factor * last_knot(p)[dual] if p[RIGHT] == end else INFINITY
    v = low if v < low else v
    return high if v > high else v


# Where the function or its conjugate is an indicator, the prox needs no branch that depends on x.
cdef void prox_of_indicator(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    for k in range(run.count):
        out[k] = clipped(run.params + k * run.stride, x[k], 1, False)


cdef void prox_of_homogeneous(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    for k in range(run.count):
        out[k] = x[k] - clipped(run.params + k * run.stride, x[k], step[k], True)


cdef void prox_conjugate(
    const cdframe_run* run, const double* y, const double* step, double* out
) noexcept nogil:
    for k in range(run.count):
        out[k] = prox_at(run.params + k * run.stride, y[k], step[k], True)


cdef void conjugate_domain(const cdframe_run* run, const double* y, double* out) noexcept nogil:
    for k in range(run.count):
        out[k] = clipped(run.params + k * run.stride, y[k], 1, True)


cdef void gradient(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdef const double* knot
    cdef double bend
    for k in range(run.count):
        knot = locate(run.params + k * run.stride, x[k], False, &bend)
        out[k] = knot[1] + bend * (x[k] - knot[0])


cdef void curvature(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    for k in range(run.count):
        locate(run.params + k * run.stride, x[k], False, out + k)


cdef void lipschitz(const cdframe_run* run, double* out) noexcept nogil:
    cdef const double* p
    cdef double bend
    for k in range(run.count):
        p = run.params + k * run.stride
        out[k] = p[LEFT]
        for j in range(<int>p[0]):
            locate(p, p[KNOTS + WIDTH * j], False, &bend)
            out[k] = max(out[k], bend)


@cache
def piecewise_table(frozenset traits, bint smooth):
    """For parameters of which these traits are true, and which have no kink if `smooth`."""
    cdef cdframe_atom atom = cdframe_atom(
        abi_version=CDFRAME_ABI_VERSION, elementwise=1, traits=sum([TRAITS[t] for t in traits]),
        name="piecewise", formula=NULL, params=NULL, value=value, gradient=NULL, curvature=NULL,
        prox=prox, prox_conjugate=prox_conjugate, conjugate=conjugate,
        conjugate_domain=conjugate_domain, lipschitz=NULL, margin=NULL, check=NULL,
        hessian_product=NULL)
    if "indicator" in traits:
        atom.prox = prox_of_indicator
    elif "homogeneous" in traits:
        atom.prox = prox_of_homogeneous
    if smooth:
        atom.gradient, atom.curvature, atom.lipschitz = gradient, curvature, lipschitz
    return Table(<uintptr_t>&atom, None, trusted=True)
