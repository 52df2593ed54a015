"""Tells an atom's overflow from the end of its domain, and continues it where that is exact.

`log(cosh(x))` is infinite from 711 on, as a constraint would be. The processor's exception flags
tell the two apart: returning INFINITY raises none. Everything here is for one piece, and runs only
after a result that was not finite.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, ldexp

from cdframe_atom cimport CDFRAME_FINITE, CDFRAME_INDICATOR


cdef extern from "<fenv.h>" nogil:
    int FE_OVERFLOW, FE_UNDERFLOW, FE_DIVBYZERO
    int feclearexcept(int)
    int fetestexcept(int)

cdef int MOST_HALVINGS = 1024  # they take any double below 1
cdef double STRAIGHT = 16 * DBL_EPSILON  # what rounding leaves of a line's second difference
cdef double POLE_WIDTH = 1000  # floating-point numbers, over which the slope of a pole falls off


cdef inline bint raises(
    int flags, cdframe_unary operation, const cdframe_run* run, const double* z
) noexcept nogil:
    """Whether the operation, which has one result, loses it to one of these exceptions."""
    cdef double result
    if fetestexcept(flags):
        feclearexcept(flags)
    operation(run, z, &result)
    return not isfinite(result) and fetestexcept(flags)


cdef bint overflows(
    cdframe_unary operation, const cdframe_run* run, const double* z
) noexcept nogil:
    """An underflow counts too, since a logarithm or a division makes an infinity of it."""
    return raises(FE_OVERFLOW | FE_UNDERFLOW, operation, run, z)


cdef inline void halve(const double* z, int64_t size, int times, double* out) noexcept nogil:
    for i in range(size):
        out[i] = ldexp(z[i], -times)


cdef bint retreat(
    cdframe_unary operation, const cdframe_run* run, const double* z, int64_t size, double* out
) noexcept nogil:
    """Halve z, which overflows, as few times as it takes not to. Return whether that works."""
    cdef int low = 0, high = 1, middle
    while True:
        halve(z, size, high, out)
        if not overflows(operation, run, out):
            break
        if high >= MOST_HALVINGS:
            return False
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        halve(z, size, middle, out)
        if overflows(operation, run, out):
            low = middle
        else:
            high = middle
    halve(z, size, high, out)
    return True


cdef bint is_outside(
    const cdframe_atom* atom, const cdframe_run* run, const double* z, int64_t size, double* work
) noexcept nogil:
    """Whether z, where the value is not finite, lies outside the domain.

    A test of membership can overflow too. It is believed if it still fails nearer to zero.
    """
    cdef double level
    if atom.traits & CDFRAME_FINITE:
        return False
    if atom.traits & CDFRAME_INDICATOR or not overflows(atom.value, run, z):
        return True
    if not retreat(atom.value, run, z, size, work):
        return False
    atom.value(run, work, &level)
    return not isfinite(level)


cdef bint is_false_edge(
    const cdframe_atom* atom, const cdframe_run* run, double inside, double outside
) noexcept nogil:
    """Whether an elementwise atom's formula breaks down between these two neighbouring numbers.

    A pole is real if the slope soars toward it. That of -log(1 - s), where s rounds to 1, does not.
    """
    cdef double further = inside + POLE_WIDTH * (inside - outside), slope, slope_further
    if overflows(atom.value, run, &outside):
        return True
    atom.gradient(run, &inside, &slope)
    atom.gradient(run, &further, &slope_further)
    return raises(FE_DIVBYZERO, atom.value, run, &outside) and (
        fabs(slope) <= 2 * fabs(slope_further) < INFINITY)


cdef double continued_slope(
    const cdframe_atom* atom, const cdframe_run* run, double z
) noexcept nogil:
    """For a gradient of zero at z, which may be a quotient by an infinity: the slope of the
    continued value, if there is one."""
    if fetestexcept(FE_OVERFLOW):
        feclearexcept(FE_OVERFLOW)
    cdef double rise = continued(atom.value, run, 2 * z, NAN) - continued(atom.value, run, z, NAN)
    return rise / z if isfinite(rise) else 0


cdef bint has_overflowed() noexcept nogil:
    """Whether anything has, since the flag was last cleared."""
    return fetestexcept(FE_OVERFLOW)


cdef double continued(
    cdframe_unary operation, const cdframe_run* run, double z, double given
) noexcept nogil:
    """The result at z of an elementwise operation that overflows there, if it has become a straight
    line by the last point where it works, as log(1 + exp(x)) has. Otherwise the `given` result."""
    cdef double end, middle, start, at_end, at_middle, at_start
    if not (isfinite(z) and overflows(operation, run, &z) and retreat(operation, run, &z, 1, &end)):
        return given
    middle, start = 0.75 * end, 0.5 * end
    operation(run, &end, &at_end)
    operation(run, &middle, &at_middle)
    operation(run, &start, &at_start)
    cdef double rise = at_end - at_start, size = fabs(at_end) + fabs(at_start)
    if not (isfinite(size) and fabs(at_end - 2 * at_middle + at_start) <= STRAIGHT * size):
        return given
    return at_end if fabs(rise) <= STRAIGHT * size else at_end + rise * ((z - end) / (end - start))
