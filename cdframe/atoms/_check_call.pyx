"""An atom's own operations, with no fallback and no forgiveness."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_binary, cdframe_run, cdframe_unary

from cdframe.base._arrays cimport doubles, integers
from cdframe.atoms._calls cimport all_finite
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
        FE_UPWARD
    int fegetround()
    int fesetround(int)
    int feclearexcept(int)
    int fetestexcept(int)

# An atom written for one block size must not leave its buffers when it is given a smaller one.
SPARE = 256
NO_DIGITS = 1e100  # the error of a result that rounding alone keeps finite
ONE_PER_PIECE = "value", "conjugate", "lipschitz", "margin"
cdef int NEIGHBOURS = 8  # on each side, which reach as far as this share of the point:
cdef double NEIGHBOURHOOD = 0.02
cdef double UNBOUNDED = NO_DIGITS


cdef padded(array, double after=0, int64_t spare=0):
    return np.concatenate([np.ravel(array), np.full(SPARE + spare, after)])


cdef inline int left_range(bint infinite) noexcept nogil:
    """The flags of an overflow or underflow since the last call, or of an `infinite` result that
    has come of a zero, as the logarithm of a probability that has rounded to nothing does."""
    cdef int raised = fetestexcept(FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO)
    if raised:
        feclearexcept(raised)
    return raised if infinite else raised & ~FE_DIVBYZERO


cdef void forget_overflows() noexcept nogil:
    left_range(False)


cdef bint has_overflowed(const double* out, int64_t n) noexcept nogil:
    """Whether these results have been lost since. An underflow is harmless if they are finite."""
    cdef int raised = left_range(True)
    return (raised & FE_OVERFLOW if all_finite(out, n) else raised) != 0


cdef double roundoff(
    cdframe_unary operation, const cdframe_run* run, const double* x, int64_t n, int64_t results,
    double* work, cdframe_binary prox=NULL, const double* step=NULL,
) noexcept nogil:
    """How far rounding towards zero moves the results near one piece x. `work` has room for 3 n.

    That shows a formula that has lost its digits, as 1 − Φ(x) has in the tail. A `prox` takes the
    operation's place, and is also rounded up, which alone moves sqrt(1 + t) − 1 for a tiny t.
    """
    cdef double* usual = work + n
    cdef double* other = work + 2 * n
    cdef double worst = 0
    cdef int rounding = fegetround()
    for neighbour in range(-NEIGHBOURS, NEIGHBOURS + 1):
        for i in range(n):
            work[i] = x[i] * (1 + neighbour * NEIGHBOURHOOD / NEIGHBOURS)
        if prox == NULL:
            operation(run, work, usual)
            fesetround(FE_TOWARDZERO)
            operation(run, work, other)
        else:
            prox(run, work, step, usual)
            fesetround(FE_UPWARD if neighbour % 2 else FE_TOWARDZERO)
            prox(run, work, step, other)
        fesetround(rounding)
        for i in range(results):
            if isfinite(usual[i] - other[i]):
                worst = max(worst, fabs(usual[i] - other[i]))
            elif isfinite(usual[i]) or isfinite(other[i]):
                worst = UNBOUNDED
    return 8 * worst


cdef cdframe_unary unary_named(Table table, str name) noexcept:
    if name == "value":
        return table.atom.value
    if name == "gradient":
        return table.atom.gradient
    if name == "curvature":
        return table.atom.curvature
    if name == "conjugate":
        return table.atom.conjugate
    return table.atom.conjugate_domain if name == "conjugate_domain" else NULL


def roundoffs(Table table not None, str operation, params, x):
    """The `roundoff` at each row of x, whose entries have the rows of `params`."""
    cdef cdframe_unary unary = unary_named(table, operation)
    cdef int64_t n = x.shape[1], results = 1 if operation in ONE_PER_PIECE else n
    cdef int64_t[2] edges = [0, n]
    flat, x, work, out = padded(params), x.ravel(), padded(np.zeros(3 * n)), np.zeros(len(x))
    cdef cdframe_run run = cdframe_run(1, &edges[0], doubles(flat, len(flat)), 0)
    for k in range(len(out)):
        out[k] = roundoff(
            unary, &run, doubles(x, len(x)) + <int64_t>k * n, n, results, doubles(work, len(work)))
    return out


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
    What lies past its end is `after`. With a `width`, the atom is told that its one row is so short.
    """
    cdef int64_t count = x.shape[0], n = x.shape[1], k
    cdef cdframe_unary unary = unary_named(table, operation)
    cdef cdframe_binary binary = NULL
    if operation not in table.operations or operation == "check":
        raise ValueError(f"{table.name} has no {operation}")
    if operation == "prox":
        binary = table.atom.prox
    elif operation == "prox_conjugate":
        binary = table.atom.prox_conjugate
    elif operation == "margin":
        binary = table.atom.margin
    elif operation == "hessian_product":
        binary = table.atom.hessian_product

    cdef int64_t results = 1 if operation in ONE_PER_PIECE else n
    cdef int64_t other = 0 if binary == NULL else 1 if "prox" in operation else n
    cdef int64_t size = len(table.defaults), stride = size if params.ndim == 3 else 0
    x, second, params = padded(x), padded(second if other else []), padded(params, after, 4 * n)
    out = np.full(count * results + SPARE, np.nan)  # what is never written shows
    flags = np.zeros(count, np.int64)
    edges = np.arange(1, count + 2, dtype=np.int64) * n  # a run need not start at zero
    edges[1:2] = n + (width or n)
    cdef double* source = doubles(x, count * n + SPARE)
    cdef double* extra = doubles(second, count * other + SPARE)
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
            if unary != NULL:
                unary(&run, source + k * n, target + k * results)
            elif binary != NULL:
                binary(&run, source + k * n, extra + k * other, target + k * results)
            else:
                table.atom.lipschitz(&run, target + k)
            flag[k] = left_range(is_value and target[k] == INFINITY)
    return out[:count * results].reshape(count, results), flags != 0
