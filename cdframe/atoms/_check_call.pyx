"""An atom's own operations, with no fallback and no forgiveness."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_binary, cdframe_run, cdframe_unary

from cdframe.base._arrays cimport doubles, integers, new_doubles
from cdframe.atoms._calls cimport Batch
from cdframe.atoms._table cimport Table
from cdframe.atoms._terms cimport Terms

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
OVERFLOW = FE_OVERFLOW
ONE_PER_PIECE = "value", "conjugate", "lipschitz", "margin"


cdef struct Operation:
    cdframe_unary unary
    cdframe_binary binary


cdef Operation operation_of(Table table, str name) except *:
    """Both pointers are NULL for lipschitz, which has a signature of its own."""
    cdef Operation chosen = Operation(NULL, NULL)
    if name == "value":
        chosen.unary = table.atom.value
    elif name == "gradient":
        chosen.unary = table.atom.gradient
    elif name == "curvature":
        chosen.unary = table.atom.curvature
    elif name == "conjugate":
        chosen.unary = table.atom.conjugate
    elif name == "conjugate_domain":
        chosen.unary = table.atom.conjugate_domain
    elif name == "prox":
        chosen.binary = table.atom.prox
    elif name == "prox_conjugate":
        chosen.binary = table.atom.prox_conjugate
    elif name == "margin":
        chosen.binary = table.atom.margin
    elif name == "hessian_product":
        chosen.binary = table.atom.hessian_product
    if chosen.unary == NULL and chosen.binary == NULL and (
            name != "lipschitz" or table.atom.lipschitz == NULL):
        raise ValueError(f"{table.name} has no {name}")
    return chosen


cdef padded(array, double after=0, int64_t spare=0):
    return np.concatenate([np.ravel(array), np.full(SPARE + spare, after)])


cdef inline int left_range(bint infinite) noexcept nogil:
    """The flags of an overflow or underflow since the last call, or of an `infinite` result that
    has come of a zero, as the logarithm of a probability that has rounded to nothing does."""
    cdef int raised = fetestexcept(FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO)
    if raised:
        feclearexcept(raised)
    return raised if infinite else raised & ~FE_DIVBYZERO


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
    """Apply an operation to each row of x. Return its rows, and how each left the range of a double
    on the way, if it did, which `as_run`, one call for all rows, cannot tell.

    `params` has the shape (entries, P) if the rows share it, and else (rows, entries, P).
    What lies past its end is `after`. With `truncating`, all rounding is towards zero.
    """
    cdef int64_t count = x.shape[0], n = x.shape[1], k
    cdef Operation chosen = operation_of(table, operation)
    cdef int64_t width = 1 if operation in ONE_PER_PIECE else n
    cdef int64_t other = 0 if chosen.binary == NULL else 1 if "prox" in operation else n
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
            if chosen.unary != NULL:
                chosen.unary(&run, source + k * n, target + k * width)
            elif chosen.binary != NULL:
                chosen.binary(&run, source + k * n, extra + k * other, target + k * width)
            else:
                table.atom.lipschitz(&run, target + k)
            flag[k] = left_range(is_value and target[k] == INFINITY)
        fesetround(rounding)
    return out[:count * width].reshape(count, width), flags


def apply(Table table not None, Terms terms not None, str operation, x, second=None):
    """Apply an operation to all pieces of the terms, which have this table, at each row of x.

    Weights, scales and shifts play no part.
    """
    cdef Operation chosen = operation_of(table, operation)
    cdef bint per_piece = operation in ONE_PER_PIECE, steps = "prox" in operation
    cdef int64_t rows = x.size // terms.size, width = terms.count if per_piece else terms.size
    cdef int64_t other = 0 if chosen.binary == NULL else terms.count if steps else terms.size
    cdef int64_t first = 0, end, entry, k
    cdef Batch batch
    flat, given = x.ravel(), second.ravel() if other else new_doubles(0)
    out = np.full(rows * width, np.nan)  # what is never written shows
    cdef double* source = doubles(flat, rows * terms.size)
    cdef double* extra = doubles(given, rows * other)
    cdef double* results = doubles(out, rows * width)
    cdef double* target
    with nogil:
        while first < terms.count:
            end, entry = terms.open(&batch, first, terms.count), terms.first(first)
            for k in range(rows):
                target = results + k * width + (first if per_piece else entry)
                if chosen.unary != NULL:
                    chosen.unary(&batch.run, source + k * terms.size + entry, target)
                elif chosen.binary != NULL:
                    chosen.binary(&batch.run, source + k * terms.size + entry,
                                  extra + k * other + (first if steps else entry), target)
                else:
                    table.atom.lipschitz(&batch.run, target)
            first = end
    return out.reshape(*x.shape[:-1], width)
