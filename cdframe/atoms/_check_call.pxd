from cdframe_atom cimport cdframe_binary, cdframe_run, cdframe_unary

ctypedef void* Operation  # a `cdframe_binary` if it is given a second argument, else unary

cpdef enum:
    SPARE = 256  # entries after each vector, for an atom that is written for a longer block


cdef inline void apply(
    Operation operation, const cdframe_run* run, const double* x, const double* second, double* out
) noexcept nogil:
    if second == NULL:
        (<cdframe_unary>operation)(run, x, out)
    else:
        (<cdframe_binary>operation)(run, x, second, out)


cdef int left_range(bint infinite) noexcept nogil
