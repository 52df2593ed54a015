"""The sum of two elementwise terms within bounds, as one atom.

Its parameters are the bounds, then for each term the address of its atom, its weight, scale and
shift, and the place of its atom's own parameters, and then those. A term of weight 0 is absent.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport uintptr_t

from cdframe_atom cimport CDFRAME_ABI_VERSION, cdframe_atom, cdframe_run

from cdframe.atoms cimport _calls as calls
from cdframe.atoms._calls cimport Batch
from cdframe.atoms._table cimport Table

from functools import lru_cache


cdef struct Term:
    double address, weight, scale, shift, place


cdef struct Sum:
    double lower, upper
    Term first, second


cdef int MOST_STEPS = 600  # of the search for the second term's subgradient
cdef double ROUNDOFF = 4 * DBL_EPSILON


cdef inline Batch batch_of(const Sum* p, const Term* term) noexcept nogil:
    return Batch(<const cdframe_atom*><uintptr_t>term.address,
                 cdframe_run(1, NULL, <const double*>p + <int>term.place, 0), 1, False)


cdef inline double term_value(const Sum* p, const Term* term, double x) noexcept nogil:
    if term.weight == 0:
        return 0
    cdef Batch batch = batch_of(p, term)
    cdef double z = term.scale * x - term.shift, level, work
    calls.value(&batch, &z, &level, &work)
    if level == INFINITY:  # rounding may have put z just outside the domain
        level = calls.value_nearby(&batch, &z, 4 * ROUNDOFF * (fabs(z) + fabs(term.shift)), &work)
    return term.weight * level


cdef inline double term_prox(const Sum* p, const Term* term, double v, double step) noexcept nogil:
    if term.weight == 0:
        return v
    cdef Batch batch = batch_of(p, term)
    cdef double z = term.scale * v - term.shift, out
    step *= term.weight * term.scale * term.scale
    calls.prox(&batch, &z, &step, &out)
    return v if out == z else (out + term.shift) / term.scale


cdef inline double cost(const Sum* p, double v, double step, double x) noexcept nogil:
    """What the prox minimises."""
    return term_value(p, &p.first, x) + term_value(p, &p.second, x) + (x - v) * (x - v) / (2 * step)


cdef double prox_of_both(const Sum* p, double v, double step) noexcept nogil:
    """For u = step times a subgradient of the second term, x is the first term's prox of v − u and
    the second's of x + u. Their difference falls with u, at most as fast as u rises, so a step of
    that length never passes its root. The Illinois rule (Dowell and Jarratt, 1971) finds it, with
    a halving at every third step."""
    cdef double u = 0, reach = 1, x = 0, y = 0, x_before = 0, miss, share
    cdef double[2] ends = [0, 0], misses = [0, 0]  # with a positive and a negative difference
    cdef int side, last_side = -1
    for attempt in range(MOST_STEPS):
        x_before, x = x, term_prox(p, &p.first, v - u, step)
        y = term_prox(p, &p.second, x + u, step)
        miss, side = x - y, x < y
        ends[side], misses[side] = u, miss
        if not fabs(miss) > ROUNDOFF * (fabs(x) + fabs(v)):
            return x if x == x_before else y  # a term that rests at its kink has that exactly
        if misses[1 - side] == 0:
            u, reach = u + reach * miss, 8 * reach
        elif fabs(ends[0] - ends[1]) > ROUNDOFF * fabs(u):
            misses[1 - side] /= 2 if side == last_side else 1
            share = 0.5 if attempt % 3 == 2 else misses[0] / (misses[0] - misses[1])
            u = ends[0] + (ends[1] - ends[0]) * share
        else:  # a long step leaves no digits in the prox of a term that is linear there
            return x if cost(p, v, step, x) < cost(p, v, step, y) else y
        last_side = side
    return NAN


cdef void value(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdef const Sum* p
    for k in range(run.count):
        p = <const Sum*>(run.params + k * run.stride)
        out[k] = INFINITY if x[k] < p.lower or x[k] > p.upper else (
            term_value(p, &p.first, x[k]) + term_value(p, &p.second, x[k]))


cdef void prox(
    const cdframe_run* run, const double* v, const double* step, double* out
) noexcept nogil:
    cdef const Sum* p
    cdef double x
    for k in range(run.count):
        p = <const Sum*>(run.params + k * run.stride)
        if p.first.weight == 0 or p.second.weight == 0:
            x = term_prox(p, &p.first, term_prox(p, &p.second, v[k], step[k]), step[k])
        else:
            x = prox_of_both(p, v[k], step[k])
        out[k] = p.lower if x < p.lower else p.upper if x > p.upper else x


def address_of(Table table not None):
    """As a parameter. Whoever stores it must keep the table alive."""
    return <double><uintptr_t>table.atom


@lru_cache(64)
def sum_table(tuple kept, int width):
    """It keeps the terms' tables alive. It declares nothing, so that hints are sought for it."""
    cdef cdframe_atom atom = cdframe_atom(
        abi_version=CDFRAME_ABI_VERSION, elementwise=1, traits=0, name="sum", formula=NULL,
        params=NULL, value=value, gradient=NULL, curvature=NULL, prox=prox, prox_conjugate=NULL,
        conjugate=NULL, conjugate_domain=NULL, lipschitz=NULL, margin=NULL, check=NULL,
        hessian_product=NULL)
    table = Table(<uintptr_t>&atom, kept)
    table.width = width
    return table
