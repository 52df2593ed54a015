from cdframe_atom cimport cdframe_atom, cdframe_run


cdef double prox_from_gradient(
    const cdframe_atom* atom, const cdframe_run* run, double v, double step) noexcept nogil
cdef double gap_from_gradient(
    const cdframe_atom* atom, const cdframe_run* run, double z, double y, double* near
) noexcept nogil


cdef inline double kink_probe(double z, double t) noexcept nogil:
    """A kink further from z than this point loosens a bound from z to t by a small factor only."""
    return z + (t - z) / 32


cdef inline bint has_jumped(double slope, double probed, double y) noexcept nogil:
    """Whether the slope has gone half of its way to y by that point."""
    return (probed - slope) * (y - slope) > 0.5 * (y - slope) * (y - slope)
