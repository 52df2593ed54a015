"""An atom's own operations, with no fallback and no forgiveness."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_binary, cdframe_run, cdframe_unary

from cdframe.base._arrays cimport doubles, integers
from cdframe.atoms._table cimport Table

cimport numpy as cnp

import numpy as np

cnp.import_array()

cdef extern from "<fenv.h>" nogil:
    enum:
        FE_OVERFLOW
        FE_UNDERFLOW
        FE_DIVBYZERO
        FE_TOWARDZERO
    int fegetround()
    int fesetround(int)
    int feclearexcept(int)
    int fetestexcept(int)

# An atom written for one block size must not leave its buffers when it is given a smaller one.
SPARE = 256


cdef padded(array, double after=0, int64_t spare=0):
    return np.concatenate([np.ravel(array), np.full(SPARE + spare, after)])


cdef inline bint left_range(bint infinite) noexcept nogil:
    """Whether anything has overflowed or underflowed since the last call, or an `infinite` result
    has come of a zero, as the logarithm of a probability that has rounded to nothing does."""
    cdef int raised = fetestexcept(FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO)
    if raised:
        feclearexcept(raised)
    return (raised if infinite else raised & ~FE_DIVBYZERO) != 0


def complaint(Table table not None, params):
    """What the atom's `check` says of one piece, whose entries have the rows of `params`."""
    cdef int64_t[2] edges = [0, len(params)]
    flat = padded(params)
    cdef cdframe_run run = cdframe_run(1, &edges[0], doubles(flat, len(flat)), 0)
    cdef const char* text = NULL
    if table.atom.check != NULL:
        text = table.atom.check(&run)
    return None if text == NULL else text.decode("utf-8", "replace")


def call(Table table not None, str operation, params, x, second=None, bint as_run=False,
         double after=0, bint truncating=False):
    """Apply an operation to each row of x. Return its rows, and which of them left the range of
    a double on the way, which `as_run`, one call for all rows, cannot tell.

    `params` has the shape (entries, P) if the rows share it, and else (rows, entries, P).
    What lies past its end is `after`. With `truncating`, all rounding is towards zero.
    """
    cdef int64_t count = x.shape[0], n = x.shape[1], k
    cdef cdframe_unary unary = NULL
    cdef cdframe_binary binary = NULL
    if operation not in table.operations or operation == "check":
        raise ValueError(f"{table.name} has no {operation}")
    if operation == "value":
        unary = table.atom.value
    elif operation == "gradient":
        unary = table.atom.gradient
    elif operation == "curvature":
        unary = table.atom.curvature
    elif operation == "conjugate":
        unary = table.atom.conjugate
    elif operation == "conjugate_domain":
        unary = table.atom.conjugate_domain
    elif operation == "prox":
        binary = table.atom.prox
    elif operation == "prox_conjugate":
        binary = table.atom.prox_conjugate
    elif operation == "margin":
        binary = table.atom.margin
    elif operation == "hessian_product":
        binary = table.atom.hessian_product

    cdef int64_t width = 1 if operation in ("value", "conjugate", "lipschitz", "margin") else n
    cdef int64_t other = 0 if binary == NULL else 1 if "prox" in operation else n
    cdef int64_t size = len(table.defaults), stride = size if params.ndim == 3 else 0
    x, second, params = padded(x), padded(second if other else []), padded(params, after, 4 * n)
    out = np.full(count * width + SPARE, np.nan)  # what is never written shows
    flags = np.zeros(count, np.int64)
    edges = np.arange(1, count + 2, dtype=np.int64) * n  # a run need not start at zero
    cdef double* source = doubles(x, count * n + SPARE)
    cdef double* extra = doubles(second, count * other + SPARE)
    cdef double* values = doubles(params, (count if stride else 1) * n * size + SPARE + 4 * n)
    cdef double* target = doubles(out, len(out))
    cdef int64_t* flag = integers(flags, count)
    cdef int64_t* edge = integers(edges, count + 1)
    cdef cdframe_run run = cdframe_run(count if as_run else 1, edge, values, stride)
    cdef bint is_value = operation == "value"
    cdef int rounding = fegetround()
    with nogil:
        left_range(False)
        if truncating:
            fesetround(FE_TOWARDZERO)
        for k in range(min(count, 1) if as_run else count):
            run.edges, run.params = edge + k, values + k * n * stride
            if unary != NULL:
                unary(&run, source + k * n, target + k * width)
            elif binary != NULL:
                binary(&run, source + k * n, extra + k * other, target + k * width)
            else:
                table.atom.lipschitz(&run, target + k)
            flag[k] = left_range(is_value and target[k] == INFINITY)
        fesetround(rounding)
    return out[:count * width].reshape(count, width), flags != 0
