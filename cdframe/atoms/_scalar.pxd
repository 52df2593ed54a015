from cdframe_atom cimport cdframe_atom, cdframe_run


cdef double prox_from_gradient(
    const cdframe_atom* atom, const cdframe_run* run, double v, double step) noexcept nogil
cdef double gap_from_gradient(
    const cdframe_atom* atom, const cdframe_run* run, double z, double y, double* near
) noexcept nogil
