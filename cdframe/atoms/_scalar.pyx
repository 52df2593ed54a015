"""One-dimensional solves on the gradient of an elementwise atom."""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, ldexp
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cdframe_atom cimport CDFRAME_FINITE, CDFRAME_ONE_SIDED

from cdframe.atoms._overflow cimport (
    continued, continued_slope, has_overflowed, is_false_edge, is_outside,
)
from cdframe.atoms._table cimport Held, Table

import numpy as np

cdef int FINEST_BITS = 14  # of the points tried for a domain: some ten milliseconds


# The prox is the root of the increasing function t - v + step * f'(t).
cdef struct Equation:
    const cdframe_atom* atom
    const cdframe_run* run
    double v
    double step
    double inside  # a point of the domain
    bint enclosed  # the search stays within the domain


cdef inline bint contains(
    const cdframe_atom* atom, const cdframe_run* run, double t
) noexcept nogil:
    cdef double level
    if atom.traits & CDFRAME_FINITE:
        return True
    atom.value(run, &t, &level)
    return isfinite(level) or not is_outside(atom, run, &t, 1, &level)


cdef inline double slope_at(
    const cdframe_atom* atom, const cdframe_run* run, double t
) noexcept nogil:
    cdef double slope
    atom.gradient(run, &t, &slope)
    if slope == 0 and has_overflowed():
        return continued_slope(atom, run, t)
    return slope if isfinite(slope) else continued(atom.gradient, run, t, slope)


cdef inline bint in_domain(const Equation* equation, double t) noexcept nogil:
    return equation.enclosed or contains(equation.atom, equation.run, t)


cdef inline double residual(const Equation* equation, double t) noexcept nogil:
    cdef double slope
    if in_domain(equation, t):
        slope = slope_at(equation.atom, equation.run, t)
        if not isnan(slope):
            return t - equation.v + equation.step * slope
    return copysign(INFINITY, t - equation.inside)


cdef inline bint is_usable(const Equation* equation, double t) noexcept nogil:
    return in_domain(equation, t) and isfinite(slope_at(equation.atom, equation.run, t))


cdef double find_inside(const Equation* equation) noexcept nogil:
    """A point with a finite value and slope: v, 0, or one near the parameters or on a grid.

    A narrow domain far from zero is on no coarse grid. So the first v inside is remembered, and
    failing that a fine grid is searched, once.
    """
    cdef Held* held = <Held*>equation.atom
    cdef const double* p = equation.run.params
    cdef double t
    cdef int trial, exponent, bits, count = 0
    if is_usable(equation, equation.v):
        if isnan(held.inside):
            held.inside = equation.v
        return equation.v
    for trial in range(-1, 1600):
        exponent = (trial // 16 + 1) // 2 * (1 if trial // 16 % 2 else -1)
        t = 0 if trial < 0 else ldexp((trial % 8 + 1) / 4.0, exponent) * (1 - trial % 16 // 8 * 2)
        if is_usable(equation, t):
            return t
    while held.atom.params != NULL and held.atom.params[count].name != NULL:
        count += 1
    for trial in range(count * count):
        t = (p[trial // count] + p[trial % count]) / 2
        if isfinite(t) and is_usable(equation, t):
            return t
    if not isnan(held.inside) and is_usable(equation, held.inside):
        return held.inside
    for bits in range(4, 0 if held.searched else FINEST_BITS):
        for exponent in range(-10, 31):
            for trial in range(1 << bits, 2 << bits):  # the odd ones are new; the even, negative
                t = ldexp(trial | 1, exponent - bits) * (1 if trial % 2 else -1)
                if is_usable(equation, t):
                    held.inside = t
                    return t
    held.searched = True
    return NAN


def domain_point(Table table not None, params):
    """A list of one point in the domain of an elementwise atom with a gradient, or of none."""
    cdef const double[::1] own = np.append(params, np.zeros(64))
    cdef cdframe_run run = cdframe_run(1, NULL, &own[0], 0)
    cdef Equation equation = Equation(table.atom, &run, 0, 1, 0, False)
    t = find_inside(&equation) if table.atom.elementwise and table.atom.gradient != NULL else NAN
    return [] if isnan(t) else [t]


cdef inline double middle(double a, double b) noexcept nogil:
    """Halve the count of floats between two of one sign, so that 64 halvings end any search."""
    cdef double low = fabs(a), high = fabs(b), result
    cdef int64_t low_bits, high_bits
    memcpy(&low_bits, &low, 8)
    memcpy(&high_bits, &high, 8)
    low_bits += (high_bits - low_bits) // 2
    memcpy(&result, &low_bits, 8)
    return copysign(result, a + b)


cdef double prox_from_gradient(
    const cdframe_atom* atom, const cdframe_run* run, double v, double step
) noexcept nogil:
    cdef Equation equation
    cdef double a, b, fa, fb, t, ft, last, f_last, before, f_before, inside, outside
    cdef int iteration
    cdef bint left_tried = False
    equation.atom, equation.run, equation.v, equation.step = atom, run, v, step
    equation.enclosed = False
    a = equation.inside = find_inside(&equation)
    if isnan(a) or not isfinite(v):
        return NAN
    fa = residual(&equation, a)
    # The residual's slope is at least 1, so the root lies within |fa| of a.
    b = max(-DBL_MAX, min(a - fa, DBL_MAX))
    fb = residual(&equation, b)
    if a == b or fb == 0 or (fb > 0) == (fa > 0):
        return b
    equation.enclosed = isfinite(fb)
    before, f_before, last, f_last = a, fa, b, fb
    for iteration in range(300):
        if atom.traits & CDFRAME_ONE_SIDED and max(a, b) == 0 and not left_tried:
            left_tried = True
            if isfinite(fa + fb) and residual(&equation, -DBL_MIN) < 0:
                return 0
        t = last - f_last * ((last - before) / (f_last - f_before))
        if a < 0 < b or b < 0 < a:
            t = 0  # the usual place of a kink
        elif not (a < t < b or b < t < a) or (iteration >= 6 and iteration % 2):
            t = middle(a, b)
        if t == a or t == b:
            break
        ft = residual(&equation, t)
        if fabs(ft) <= 2 * DBL_EPSILON * max(fabs(t), fabs(v)):
            return t
        if (ft > 0) == (fa > 0):
            a, fa = t, ft
        else:
            b, fb = t, ft
        before, f_before, last, f_last = last, f_last, t, ft
    inside, outside = (a, b) if isfinite(fa) else (b, a)
    if not isfinite(fa + fb) and is_false_edge(atom, run, inside, outside):
        # Go on along the last tangent. The value there is infinite, so no proof can rest on it.
        return v - step * slope_at(atom, run, inside)
    if not in_domain(&equation, a):
        return b
    if atom.traits & CDFRAME_ONE_SIDED and isfinite(fa + fb):
        return max(a, b)  # a right-hand derivative jumps at the kink itself
    return b if fabs(b) < fabs(a) and in_domain(&equation, b) else a


cdef double gap_from_gradient(
    const cdframe_atom* atom, const cdframe_run* run, double z, double y, double* near
) noexcept nogil:
    """Bound f(z) + f*(y) - y z, the integral of y - f' from z to the point where f' = y.

    Any h at which f'(z + h) has passed y gives the bound (y - f'(z)) h. If there is none, the
    bound is for the steepest slope met, which goes to `near`. It is infinite if the search meets
    the edge of the domain, of whose subgradients the gradient says nothing, or a kink beside z.
    """
    cdef double slope, there, t, share, best = 0, gap = 0, before = INFINITY
    cdef int trial
    cdef bint jumps
    slope = slope_at(atom, run, z)
    cdef double need = y - slope, reach = fabs(z) + 1
    cdef double h = need / (fabs(y) + fabs(slope)) * reach
    near[0] = slope
    if need == 0 or not isfinite(need):
        return 0 if need == 0 else INFINITY
    for trial in range(32):
        t = z + h
        if not contains(atom, run, t):
            return INFINITY
        there = slope_at(atom, run, t)
        share = (there - slope) / need
        if share >= 1:
            # A slope that hardly follows h has jumped at a kink, which may be much nearer.
            jumps, before = share > 0.9 * before, share
            gap, near[0] = need * (t - z), y
            if best == 1 and not jumps and (share <= 4 or trial >= 8):
                break
            best = 1
            h *= 0.03 if jumps else min(max(1.25 / share, 0.03), 0.5)
        elif best == 1:
            break
        elif isnan(share):
            h /= 4
        else:
            if share > best:
                best, gap, near[0] = share, (there - slope) * (t - z), there
            h *= min(1.25 / max(share, 1e-9), max(4.0, 0.1 * reach / fabs(h)))
    if atom.traits & CDFRAME_ONE_SIDED and best == 1 and gap > 0:
        if has_jumped(slope, slope_at(atom, run, kink_probe(z, z + gap / need)), y):
            return INFINITY
    return gap
