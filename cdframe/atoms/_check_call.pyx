"""An atom's own operations, with no fallback and no forgiveness."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, integers
from cdframe.atoms._table cimport Table

cimport numpy as cnp

import numpy as np

cnp.import_array()

cdef extern from "<fenv.h>" nogil:
    int FE_OVERFLOW, FE_UNDERFLOW, FE_DIVBYZERO
    int feclearexcept(int)
    int fetestexcept(int)

ONE_PER_PIECE = "value", "conjugate", "lipschitz", "margin"
WITH_VECTOR = "margin", "hessian_product"  # as their second argument


cdef padded(array, double after=0, int64_t spare=0):
    return np.concatenate([np.ravel(array), np.full(SPARE + spare, after)])


cdef int left_range(bint infinite) noexcept nogil:
    """The flags of an overflow or underflow since the last call, or of an `infinite` result that
    has come of a zero, as the logarithm of a probability that has rounded to nothing does."""
    cdef int raised = fetestexcept(FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO)
    if raised:
        feclearexcept(raised)
    return raised if infinite else raised & ~FE_DIVBYZERO


cdef Operation operation_named(Table table, str name) except NULL:
    if name not in table.operations or name == "check":
        raise ValueError(f"{table.name} has no {name}")
    return (<Operation>table.atom.value if name == "value"
            else <Operation>table.atom.gradient if name == "gradient"
            else <Operation>table.atom.curvature if name == "curvature"
            else <Operation>table.atom.conjugate if name == "conjugate"
            else <Operation>table.atom.conjugate_domain if name == "conjugate_domain"
            else <Operation>table.atom.prox if name == "prox"
            else <Operation>table.atom.prox_conjugate if name == "prox_conjugate"
            else <Operation>table.atom.margin if name == "margin"
            else <Operation>table.atom.hessian_product if name == "hessian_product"
            else <Operation>table.atom.lipschitz)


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
         double after=0, width=None):
    """Apply an operation to each row of x. Return its rows, and which of them left the range of
    a double on the way, which `as_run`, one call for all rows, cannot tell.

    `params` has the shape (entries, P) if the rows share it, and else (rows, entries, P).
    What lies past its end is `after`. A `width` tells the atom that its one row is so short.
    """
    cdef int64_t count = x.shape[0], n = x.shape[1], k
    cdef Operation function = operation_named(table, operation)
    cdef int64_t results = 1 if operation in ONE_PER_PIECE else n
    cdef int64_t other = 1 if "prox" in operation else n if operation in WITH_VECTOR else 0
    cdef int64_t size = table.width, stride = size if params.ndim == 3 else 0
    x, second, params = padded(x), padded(second if other else []), padded(params, after, 4 * n)
    out = np.full(count * results + SPARE, np.nan)  # what is never written shows
    flags = np.zeros(count, np.int64)
    edges = np.arange(1, count + 2, dtype=np.int64) * n  # a run need not start at zero
    edges[1:2] = n + (width or n)
    cdef double* source = doubles(x, count * n + SPARE)
    cdef double* extra = doubles(second, count * other + SPARE) if other else NULL
    cdef double* values = doubles(params, (count if stride else 1) * n * size + SPARE + 4 * n)
    cdef double* target = doubles(out, len(out))
    cdef int64_t* flag = integers(flags, count)
    cdef int64_t* edge = integers(edges, count + 1)
    cdef cdframe_run run = cdframe_run(count if as_run else 1, edge, values, stride)
    cdef bint is_value = operation == "value"
    with nogil:
        left_range(False)
        for k in range(min(count, 1) if as_run else count):
            run.edges, run.params = edge + k, values + k * n * stride
            if function == <Operation>table.atom.lipschitz:
                table.atom.lipschitz(&run, target + k)
            else:
                apply(function, &run, source + k * n, extra + k * other, target + k * results)
            flag[k] = left_range(is_value and target[k] == INFINITY)
    return out[:count * results].reshape(count, results), flags != 0
