"""The indicator of an atom's epigraph, f(z) <= t, as an atom of the block (t, z).

Its parameters are the address of f's table, and then those of f. The projection of (t, z) is
(t + s, prox(z, s)) at the one step s >= 0 that puts it on the graph.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.stdint cimport int64_t, uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from cdframe_atom cimport (
    CDFRAME_ABI_VERSION, CDFRAME_HOMOGENEOUS, CDFRAME_INDICATOR, cdframe_atom, cdframe_param,
    cdframe_run)

from cdframe.atoms cimport _calls as calls
from cdframe.atoms._calls cimport Batch
from cdframe.atoms._table cimport Table

from cdframe.atoms._definition import ADDRESS

cdef int MOST_STEPS = 200
cdef double ROUNDOFF = 4 * DBL_EPSILON
cdef double LEAP = 1e3  # of the step, while one end of its bracket is unknown


cdef struct Inner:
    Batch batch
    int64_t[2] edges
    double* params
    double* values
    double size  # of the terms of the last value


cdef inline const cdframe_atom* inner_atom(const double* p) noexcept nogil:
    return <const cdframe_atom*><uintptr_t>p[0]


cdef int64_t count_params(const cdframe_atom* atom) noexcept nogil:
    cdef int64_t count = 0
    while atom.params != NULL and atom.params[count].name != NULL:
        count += 1
    return count


cdef bint open_piece(const cdframe_run* run, int64_t k, Inner* f) noexcept nogil:
    """f on the piece's entries after the first. If this succeeds, `f.params` is to be freed."""
    cdef const double* p = run.params + (run.edges[k] - run.edges[0]) * run.stride
    cdef const cdframe_atom* atom = inner_atom(p)
    cdef int64_t n = run.edges[k + 1] - run.edges[k] - 1, count = count_params(atom)
    f.params = <double*>malloc(n * (count + 1) * sizeof(double)) if n > 0 else NULL
    if f.params == NULL:
        return False
    for i in range(n):
        memcpy(f.params + i * count, p + (i + 1) * (count + 1) + 1, count * sizeof(double))
    f.values, f.edges[0], f.edges[1] = f.params + n * count, 0, n
    f.batch.atom, f.batch.size, f.batch.bare = atom, n, False
    f.batch.run.count, f.batch.run.edges = n if atom.elementwise else 1, f.edges
    f.batch.run.params, f.batch.run.stride = f.params, count
    return True


cdef double value_at(Inner* f, const double* z) noexcept nogil:
    cdef double total = 0
    calls.value(&f.batch, z, f.values, NULL)
    f.size = 0
    for k in range(f.batch.run.count):
        total, f.size = total + f.values[k], f.size + fabs(f.values[k])
    return total


cdef double value_after(Inner* f, const double* z, double step, double* out) noexcept nogil:
    for k in range(f.batch.run.count):
        f.values[k] = step
    calls.prox(&f.batch, z, f.values, out)
    return value_at(f, out)


cdef double project(Inner* f, double t, const double* z, double* out) noexcept nogil:
    """Return the new t. The excess f(prox) - t - step falls at least as fast as the step rises, so
    each value of it narrows the bracket from both sides. Secant steps find its root."""
    calls.project(&f.batch, z, out)
    cdef double level = value_at(f, out), excess = level - t, step = fabs(t)
    if not excess > 0:
        return NAN if isnan(excess) else t
    cdef double low = 0, high = excess, last = 0, before = excess, secant
    for i in range(f.batch.size):
        step = max(step, fabs(z[i]))
    step = min(step if step > 0 else 1.0, high)
    for attempt in range(MOST_STEPS):
        level = value_after(f, z, step, out)
        excess = level - t - step
        if isnan(excess) or fabs(excess) <= ROUNDOFF * (fabs(t) + step + f.size) < INFINITY:
            break
        if excess > 0:
            low, high = step, min(high, step + excess)
        else:
            low, high = max(low, step + excess), step
        if high - low <= ROUNDOFF * high < INFINITY:
            break
        secant = step - excess * ((step - last) / (excess - before))
        if not (low <= secant <= high and step != secant > 0 and (
                fabs(excess) < fabs(before) / 2 or attempt % 2)):
            secant = high / LEAP if low == 0 else min(sqrt(low) * sqrt(high), LEAP * low)
        last, before, step = step, excess, secant
    return NAN if isnan(level) else max(t + step, level)


cdef void value(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    cdef Inner f
    cdef const double* piece
    cdef double excess
    for k in range(run.count):
        out[k], piece = NAN, x + run.edges[k] - run.edges[0]
        if open_piece(run, k, &f):
            excess = value_at(&f, piece + 1) - piece[0]
            if not isnan(excess):
                out[k] = 0 if excess <= ROUNDOFF * f.size < INFINITY else INFINITY
            free(f.params)


cdef void prox(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    cdef Inner f
    cdef int64_t first
    for k in range(run.count):
        first = run.edges[k] - run.edges[0]
        for i in range(first, run.edges[k + 1] - run.edges[0]):
            out[i] = NAN
        if open_piece(run, k, &f):
            out[first] = project(&f, x[first], x + first + 1, out + first + 1)
            free(f.params)


cdef const char* check(const cdframe_run* run) noexcept nogil:
    cdef Inner f
    cdef const char* fault = NULL
    for k in range(run.count):
        if not open_piece(run, k, &f):
            return "an epigraph needs a block of at least two entries"
        if f.batch.atom.check != NULL:
            fault = f.batch.atom.check(&f.batch.run)
        free(f.params)
        if fault != NULL:
            break
    return fault


@cython.final
cdef class Owner:
    cdef cdframe_atom atom
    cdef object kept

    def __dealloc__(self):
        free(<void*>self.atom.params)


def epigraph_table(Table inner not None):
    cdef Owner owner = Owner()
    cdef int64_t count = count_params(inner.atom)
    cdef cdframe_param* params = <cdframe_param*>calloc(count + 2, sizeof(cdframe_param))
    if params == NULL:
        raise MemoryError
    name, formula = f"{inner.name}_epigraph".encode(), f"x₀ ≥ {inner.name}(x₁:)".encode()
    address = ADDRESS.encode()
    params[0].name, params[0].default_value = address, <double><uintptr_t>inner.atom
    for j in range(count):
        params[j + 1] = inner.atom.params[j]
    owner.kept = inner, name, formula, address
    owner.atom.abi_version, owner.atom.params = CDFRAME_ABI_VERSION, params
    owner.atom.name, owner.atom.formula = name, formula
    owner.atom.traits = CDFRAME_INDICATOR | inner.atom.traits & CDFRAME_HOMOGENEOUS
    owner.atom.value, owner.atom.prox, owner.atom.check = value, prox, check
    return Table(<uintptr_t>&owner.atom, owner, inner.trusted)


def inner_table(Table table not None):
    """That whose epigraph this is, or None."""
    return (<Owner>table.owner).kept[0] if isinstance(table.owner, Owner) else None
