# cython: language_level=3, cdivision=True
"""The reverse Huber penalty: a Lasso on small coefficients, and a ridge on large ones."""

from libc.math cimport copysign, fabs, isfinite

from cdframe_atom cimport (
    CDFRAME_ABI_VERSION, CDFRAME_FINITE, cdframe_atom, cdframe_entry_binary, cdframe_entry_check,
    cdframe_entry_unary, cdframe_param, cdframe_run,
)


# The mathematics of one entry. p[0] is delta.

cdef double value(double x, const double* p) noexcept nogil:
    return fabs(x) if fabs(x) <= p[0] else (x * x / p[0] + p[0]) / 2


cdef double prox(double x, double step, const double* p) noexcept nogil:
    if fabs(x) <= step:
        return 0
    if fabs(x) <= step + p[0]:
        return x - copysign(step, x)
    return x / (1 + step / p[0])


cdef const char* check(const double* p) noexcept nogil:
    if p[0] > 0 and isfinite(p[0]):
        return NULL
    return "delta must be positive and finite"


# The loops over a run of entries.

cdef void run_value(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdframe_entry_unary(value, run, x, out)


cdef void run_prox(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    cdframe_entry_binary(prox, run, x, step, out)


cdef const char* run_check(const cdframe_run* run) noexcept nogil:
    return cdframe_entry_check(check, run)


# The table. `public` exports it under its own name; the fields left out stay NULL.

cdef cdframe_param params[2]  # the last one stays NULL, and ends the list
params[0] = cdframe_param("delta", 1.0)

cdef public cdframe_atom cdframe_atom_berhu
cdframe_atom_berhu.abi_version = CDFRAME_ABI_VERSION
cdframe_atom_berhu.elementwise = 1
cdframe_atom_berhu.traits = CDFRAME_FINITE
cdframe_atom_berhu.name = "berhu"
cdframe_atom_berhu.formula = "|x| within delta, (x^2/delta + delta)/2 outside"
cdframe_atom_berhu.params = params
cdframe_atom_berhu.value = run_value
cdframe_atom_berhu.prox = run_prox
cdframe_atom_berhu.check = run_check
