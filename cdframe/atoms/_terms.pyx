"""A sum of weighted, scaled and shifted atoms, evaluated in batches through the ABI."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs

from cdframe.base._arrays cimport doubles, integers, new_doubles, new_integers, spread
from cdframe.atoms cimport _calls as calls
from cdframe.atoms._calls cimport WORK_VECTORS, all_finite, offset, single
from cdframe.atoms._table cimport Table

import numpy as np

cnp.import_array()

cdef enum:
    CHUNK = 256      # entries per call: the work vectors stay in the first-level cache
    OWN_VECTORS = 3  # work vectors used here, ahead of those that the fallbacks use
    STACKED = 2048   # entries of work space on the stack, which is enough unless blocks are wide


cdef inline double* scratch(cnp.ndarray work):
    return <double*>cnp.PyArray_DATA(work)


cdef inline cnp.ndarray spilled(int64_t size):
    return None if size <= STACKED else new_doubles(size)


cdef inline double pairwise_sum(double* v, int64_t n) noexcept nogil:
    """Destroys v."""
    cdef int64_t half
    while n > 1:
        half = n >> 1
        n -= half
        for i in range(half):
            v[i] += v[n + i]
    return v[0]


@cython.final
cdef class Terms:
    """v -> sum over pieces k of weight[k] * atom_k(scale[k] * v_k - shift_k).

    A piece is an entry, or a block between `edges`. Piece k has the atom `atoms.tables[labels[k]]`
    with the parameters at `atoms.params[starts[k]:]`. A vector of length one holds a shared value.
    """

    def __init__(self, atoms, int64_t size, edges, labels, starts, weight, scale, shift):
        cdef Table table
        cdef int64_t piece
        self.atoms, self.edges, self.labels, self.starts = atoms, edges, labels, starts
        self.weight, self.scale, self.shift = weight, scale, shift
        self.size = size
        self.count = size if edges is None else len(edges) - 1
        self.widest = 1
        if edges is not None:
            self.edge = integers(edges, self.count + 1)
            for piece in range(self.count):
                self.widest = max(self.widest, self.edge[piece + 1] - self.edge[piece])
        self.work_size = (OWN_VECTORS + WORK_VECTORS) * max(self.widest, CHUNK)
        self.label_stride, self.start_stride = len(labels) != 1, len(starts) != 1
        self.label = integers(labels, self.count if self.label_stride else 1)
        self.start = integers(starts, self.count if self.start_stride else 1)
        self.weights, self.scales = spread(weight, self.count), spread(scale, self.count)
        self.shifts = spread(shift, size)
        self.params = doubles(atoms.params, len(atoms.params))
        self.kinds = <Kind*>PyMem_Malloc(len(atoms.tables) * sizeof(Kind))
        if self.kinds == NULL:
            raise MemoryError
        for k, table in enumerate(atoms.tables):
            self.kinds[k].atom, self.kinds[k].stride = table.atom, atoms.strides[k]
        self.regular = self.edge == NULL and not self.label_stride
        cdef int64_t stride = self.kinds[self.label[0]].stride if self.regular else 0, astray = 0
        for piece in range(self.count if self.regular and self.start_stride else 0):
            astray |= self.start[piece] - self.start[0] - piece * stride
        self.regular &= not astray
        if (self.edge == NULL and not (self.label_stride | self.start_stride | self.scales.stride
                                       | self.shifts.stride)
                and self.scales.data[0] == 1 and self.shifts.data[0] == 0):
            self.plain_prox = self.kinds[self.label[0]].atom.prox
            self.plain_run.count, self.plain_run.params = 1, self.params + self.start[0]

    def __dealloc__(self):
        PyMem_Free(self.kinds)

    cdef int64_t open(self, Batch* batch, int64_t first, int64_t last) noexcept nogil:
        """Fill in the longest batch that starts at piece `first`, and return its end."""
        cdef int64_t label = self.label[first * self.label_stride], end = first + 1, zeros = 0
        cdef int64_t start = self.start[first * self.start_stride], entry = self.first(first)
        cdef Kind kind = self.kinds[label]
        batch.atom, batch.bare = kind.atom, at(self.weights, first) == 0
        if self.regular:
            end = min(last, first + CHUNK)
            for k in range(first, end if self.weights.stride else 0):
                zeros += self.weights.data[k] == 0
            for k in range(first + 1, end if zeros else 0):
                if (self.weights.data[k] == 0) != batch.bare:
                    end = k
                    break
        while (end < last and self.first(end + 1) - entry <= CHUNK
               and self.label[end * self.label_stride] == label
               and (at(self.weights, end) == 0) == batch.bare
               and self.start[end * self.start_stride] - start
               == kind.stride * (self.first(end) - entry)):
            end += 1
        batch.run.count, batch.size = end - first, self.first(end) - entry
        batch.run.edges = self.edge
        if self.edge != NULL:
            batch.run.edges += first
        batch.run.params, batch.run.stride = self.params + start, kind.stride
        return end

    cdef void inward(
        self, const Batch* batch, int64_t piece, const double* v, double* z
    ) noexcept nogil:
        """The atom's argument: scale * v - shift."""
        cdef int64_t entry = self.first(piece), k, i
        cdef double scale = self.scales.data[0], shift = self.shifts.data[0]
        if self.scales.stride and self.edge == NULL:
            for i in range(batch.size):
                z[i] = self.scales.data[piece + i] * v[i] - at(self.shifts, entry + i)
        elif self.scales.stride:
            for k in range(batch.run.count):
                for i in range(offset(batch, k), offset(batch, k + 1)):
                    z[i] = at(self.scales, piece + k) * v[i] - at(self.shifts, entry + i)
        elif self.shifts.stride:
            for i in range(batch.size):
                z[i] = scale * v[i] - self.shifts.data[entry + i]
        else:
            for i in range(batch.size):
                z[i] = scale * v[i] - shift

    cdef void outward(
        self, const Batch* batch, int64_t piece, const double* v, const double* z, double* p
    ) noexcept nogil:
        """Undo `inward` on p, in place. An entry that stayed at z returns to v exactly."""
        cdef int64_t entry = self.first(piece), k, i
        if (not self.scales.stride and not self.shifts.stride
                and self.scales.data[0] == 1 and self.shifts.data[0] == 0):
            return
        for k in range(batch.run.count):
            for i in range(offset(batch, k), offset(batch, k + 1)):
                p[i] = (v[i] if p[i] == z[i]
                        else (p[i] + at(self.shifts, entry + i)) / at(self.scales, piece + k))

    cdef void times(
        self, const Batch* batch, int64_t piece, int power, const double* x, double* out
    ) noexcept nogil:
        """Multiply by weight * scale ** power, or with a power of -1 divide by weight * scale.
        A zero weight counts as 1."""
        cdef bint shared = not (self.weights.stride | self.scales.stride)
        cdef int64_t k, i
        cdef double factor
        if self.edge == NULL and power > 0 and not (shared or batch.bare):
            if not self.scales.stride:
                factor = self.scales.data[0] * (self.scales.data[0] if power == 2 else 1)
                for i in range(batch.size):
                    out[i] = factor * self.weights.data[piece + i] * x[i]
                return
            for i in range(batch.size):
                factor = at(self.scales, piece + i) * at(self.weights, piece + i)
                out[i] = (factor * at(self.scales, piece + i) if power == 2 else factor) * x[i]
            return
        for k in range(1 if shared else batch.run.count):
            factor = at(self.scales, piece + k) * (1 if batch.bare else at(self.weights, piece + k))
            if power != 1:
                factor = 1 / factor if power < 0 else factor * at(self.scales, piece + k)
            for i in range(offset(batch, k), batch.size if shared else offset(batch, k + 1)):
                out[i] = factor * x[i]

    cdef void weigh(self, const Batch* batch, int64_t piece, double* values) noexcept nogil:
        cdef Spread weights = self.weights
        for k in range(0 if batch.bare else batch.run.count):
            values[k] *= weights.data[piece + k] if weights.stride else weights.data[0]

    cdef void levels(
        self, const Batch* batch, int64_t piece, const double* z, double* out, double* work
    ) noexcept nogil:
        """The atom's values, forgiving a point that rounding in `inward` put outside the domain."""
        cdef int64_t entry = self.first(piece), k, i
        cdef double size
        cdef Batch one
        calls.value(batch, z, out, work)
        for k in range(0 if all_finite(out, batch.run.count) else batch.run.count):
            if out[k] == INFINITY:
                size = 0
                for i in range(offset(batch, k), offset(batch, k + 1)):
                    size += fabs(z[i]) + fabs(at(self.shifts, entry + i))
                one = single(batch, k)
                out[k] = calls.value_nearby(
                    &one, z + offset(batch, k), 16 * DBL_EPSILON * size, work)

    cdef void value_range(
        self, int64_t first, int64_t last, const double* v, double* out, double* work
    ) noexcept nogil:
        cdef Batch batch
        cdef int64_t end
        while first < last:
            end = self.open(&batch, first, last)
            self.inward(&batch, first, v, work)
            self.levels(&batch, first, work, out, work + batch.size)
            self.weigh(&batch, first, out)
            v, out, first = v + batch.size, out + end - first, end

    cdef void gradient_range(
        self, int64_t first, int64_t last, const double* v, double* out, double* work
    ) noexcept nogil:
        cdef Batch batch
        cdef int64_t end, i
        while first < last:
            end = self.open(&batch, first, last)
            if batch.bare:
                for i in range(batch.size):
                    out[i] = 0
            else:
                self.inward(&batch, first, v, work)
                calls.gradient(&batch, work, work + batch.size)
                self.times(&batch, first, 1, work + batch.size, out)
            v, out, first = v + batch.size, out + batch.size, end

    cdef void prox_range(
        self, int64_t first, int64_t last, const double* v, const double* step, double* out,
        double* work,
    ) noexcept nogil:
        cdef Batch batch
        cdef int64_t end, k
        cdef double scale
        while first < last:
            end = self.open(&batch, first, last)
            self.inward(&batch, first, v, work)
            for k in range(end - first):
                scale = at(self.scales, first + k)
                work[batch.size + k] = at(self.weights, first + k) * scale * scale * step[k]
            calls.prox(&batch, work, work + batch.size, out)
            self.outward(&batch, first, v, work, out)
            v, step, out, first = v + batch.size, step + end - first, out + batch.size, end

    cdef void prox_conjugate_range(
        self, int64_t first, int64_t last, const double* u, const double* step, double* out,
        double* work,
    ) noexcept nogil:
        cdef Batch batch
        cdef int64_t end, k, i
        cdef double scale
        cdef double* inner
        while first < last:
            end = self.open(&batch, first, last)
            inner = work + batch.size
            self.times(&batch, first, -1, u, work)
            for k in range(end - first):
                scale = at(self.scales, first + k)
                inner[k] = step[k] / (
                    scale * scale * (1 if batch.bare else at(self.weights, first + k)))
                for i in range(offset(&batch, k), offset(&batch, k + 1)):
                    work[i] -= inner[k] * at(self.shifts, self.first(first) + i)
            calls.prox_conjugate(&batch, work, inner, out, work + 2 * batch.size)
            self.times(&batch, first, 1, out, out)
            u, step, out, first = u + batch.size, step + end - first, out + batch.size, end

    cdef void project_range(
        self, int64_t first, int64_t last, const double* v, double* out, double* work
    ) noexcept nogil:
        cdef Batch batch
        cdef int64_t end
        while first < last:
            end = self.open(&batch, first, last)
            self.inward(&batch, first, v, work)
            calls.project(&batch, work, out)
            self.outward(&batch, first, v, work, out)
            v, out, first = v + batch.size, out + batch.size, end

    cdef void fenchel_young_range(
        self, int64_t first, int64_t last, const double* v, const double* u, bint exact,
        double* near, double* gaps, double* work,
    ) noexcept nogil:
        cdef Batch batch
        cdef int64_t end, i, n
        cdef double given, moved
        while first < last:
            end = self.open(&batch, first, last)
            n = batch.size
            self.inward(&batch, first, v, work)
            self.times(&batch, first, -1, u, work + n)
            self.levels(&batch, first, work, gaps, work + 2 * n)
            calls.fenchel_young(&batch, work, work + n, exact, work + 2 * n, gaps, work + 3 * n)
            self.times(&batch, first, 1, work + 2 * n, near)
            for i in range(n):
                given, moved = u[i], near[i]
                near[i] = given if work[2 * n + i] == work[n + i] else moved
            self.weigh(&batch, first, gaps)
            v, u, near, gaps, first = v + n, u + n, near + n, gaps + end - first, end

    @property
    def uniform(self):
        """Whether all pieces are one function."""
        return self.edges is None and not (
            self.label_stride | self.start_stride | self.weights.stride | self.scales.stride
            | self.shifts.stride)

    @property
    def weighted(self):
        """Whether no weight is zero."""
        for k in range(len(self.weight)):
            if self.weights.data[k] == 0:
                return False
        return True

    def values(self, v):
        """The value of each piece."""
        out, work = new_doubles(self.count), spilled(self.work_size)
        cdef double[STACKED] stack
        cdef double* source = doubles(v, self.size)
        cdef double* target = scratch(out)
        cdef double* space = &stack[0] if work is None else scratch(work)
        with nogil:
            self.value_range(0, self.count, source, target, space)
        return out

    def value(self, v):
        work = spilled(self.work_size + CHUNK)
        cdef double[STACKED] stack
        cdef double* source = doubles(v, self.size)
        cdef double* levels = &stack[0] if work is None else scratch(work)
        cdef double total = 0, lost = 0, part, both
        cdef int64_t first = 0, last
        with nogil:
            while first < self.count:
                last = min(first + CHUNK, self.count)
                self.value_range(first, last, source + self.first(first), levels, levels + CHUNK)
                part, first = pairwise_sum(levels, last - first), last
                both = total + part  # Knuth's two-sum keeps what this rounds away
                lost += total - (both - (both - total)) + (part - (both - total))
                total = both
        return total + lost if fabs(total) < INFINITY else total

    def gradient(self, v):
        out, work = new_doubles(self.size), spilled(self.work_size)
        cdef double[STACKED] stack
        cdef double* source = doubles(v, self.size)
        cdef double* target = scratch(out)
        cdef double* space = &stack[0] if work is None else scratch(work)
        with nogil:
            self.gradient_range(0, self.count, source, target, space)
        return out

    def prox(self, v, step, bint conjugate=False):
        """The proximal operator of the sum, or of its conjugate, with one step per piece."""
        out, work = new_doubles(self.size), new_doubles(self.work_size)
        cdef double* source = doubles(v, self.size)
        cdef double* steps = doubles(step, self.count)
        cdef double* target = scratch(out)
        cdef double* space = scratch(work)
        with nogil:
            if conjugate:
                self.prox_conjugate_range(0, self.count, source, steps, target, space)
            else:
                self.prox_range(0, self.count, source, steps, target, space)
        return out

    def project(self, v):
        """The nearest point of the domain."""
        out, work = new_doubles(self.size), new_doubles(self.work_size)
        cdef double* source = doubles(v, self.size)
        cdef double* target = scratch(out)
        cdef double* space = scratch(work)
        with nogil:
            self.project_range(0, self.count, source, target, space)
        return out

    def penalty_and_violation(self, v):
        """The value at the nearest point of the domain, and the distance to that point."""
        inside = self.project(v)
        return self.value(inside), float(np.linalg.norm(v - inside))

    def curvature(self, v, gradient):
        """The diagonal of the Hessian at v, where the gradient is `gradient`."""
        return second_order(self, v, gradient, False)

    def hessian_product(self, v, direction):
        """The Hessian at v times a vector, for atoms that all have that operation."""
        return second_order(self, v, direction, True)

    def lipschitz(self):
        """The gradient's declared Lipschitz constant on each piece; NaN where there is none."""
        out = np.full(self.count, np.nan)
        cdef double* target = scratch(out)
        cdef Batch batch
        cdef int64_t first = 0, end, k
        while first < self.count:
            end = self.open(&batch, first, self.count)
            if batch.atom.lipschitz != NULL:
                batch.atom.lipschitz(&batch.run, target + first)
            for k in range(first, end):
                target[k] = 0 if batch.bare else (
                    target[k] * at(self.weights, k) * at(self.scales, k) * at(self.scales, k))
            first = end
        return out

    def fenchel_young(self, v, u, bint exact=False):
        """Return (w, gaps): w is u moved into the conjugate's domain, and gaps[k] is the piece's
        T(v) + T*(w) - <w, v>, or, unless `exact`, an upper bound on it."""
        near, gaps = new_doubles(self.size), new_doubles(self.count)
        work = new_doubles(self.work_size)
        cdef double* point = doubles(v, self.size)
        cdef double* dual = doubles(u, self.size)
        cdef double* moved = scratch(near)
        cdef double* gap = scratch(gaps)
        cdef double* space = scratch(work)
        with nogil:
            self.fenchel_young_range(0, self.count, point, dual, exact, moved, gap, space)
        return near, gaps

    def pinned(self, v, u, radius):
        """Mark the pieces whose subdifferential at v holds the whole ball around u."""
        out, work = new_doubles(self.count), new_doubles(self.work_size)
        cdef double* point = doubles(v, self.size)
        cdef double* dual = doubles(u, self.size)
        cdef double* radii = doubles(radius, self.count)
        cdef double* target = scratch(out)
        cdef double* z = scratch(work)
        cdef Batch batch
        cdef int64_t first = 0, end, k, n
        with nogil:
            while first < self.count:
                end = self.open(&batch, first, self.count)
                n = batch.size
                self.inward(&batch, first, point + self.first(first), z)
                self.times(&batch, first, -1, dual + self.first(first), z + n)
                for k in range(first, end):
                    z[2 * n + k - first] = radii[k] / fabs(
                        at(self.scales, k) * (1 if batch.bare else at(self.weights, k)))
                calls.pinned(&batch, z, z + n, z + 2 * n, target + first, z + 3 * n)
                first = end
        return out > 0

    def fault(self):
        """What the first atom with invalid parameters says of them, or None."""
        cdef Batch batch
        cdef int64_t first = 0
        cdef const char* text
        while first < self.count:
            first = self.open(&batch, first, self.count)
            if batch.atom.check == NULL:
                continue
            text = batch.atom.check(&batch.run)
            if text != NULL:
                return f"{batch.atom.name.decode()}: {text.decode('utf-8', 'replace')}"
        return None

    def entries(self, pieces):
        """The entries that the given pieces cover."""
        if self.edges is None:
            return pieces
        cdef int64_t* chosen = integers(pieces, len(pieces))
        cdef int64_t total = 0, k, i, count = len(pieces)
        for k in range(count):
            if not 0 <= chosen[k] < self.count:
                raise IndexError(f"there is no piece {chosen[k]} among {self.count}")
            total += self.edge[chosen[k] + 1] - self.edge[chosen[k]]
        out = new_integers(total)
        cdef int64_t* target = integers(out, total)
        for k in range(count):
            for i in range(self.edge[chosen[k]], self.edge[chosen[k] + 1]):
                target[0] = i
                target += 1
        return out

    def sums(self, v):
        """Add up a vector over each piece."""
        return v if self.edges is None or not self.count else np.add.reduceat(v, self.edges[:-1])

    def repeat(self, v):
        """Give each entry the value of its piece."""
        return v if self.edges is None else v.repeat(self.edges[1:] - self.edges[:-1])

    def per_piece(self, by_table):
        """Give each piece the value of its table; of length one if there is one table."""
        return by_table[self.labels]

    def take(self, pieces):
        """The sum over the given pieces alone."""
        entries, edges = self.entries(pieces), None
        cdef int64_t* chosen
        cdef int64_t* edge
        if self.edges is not None:
            edges = new_integers(len(pieces) + 1)
            chosen, edge = integers(pieces, len(pieces)), integers(edges, len(edges))
            edge[0] = 0
            for k in range(len(pieces)):
                edge[k + 1] = edge[k] + self.edge[chosen[k] + 1] - self.edge[chosen[k]]
        return Terms(
            self.atoms, len(entries), edges, pick(self.labels, pieces), pick(self.starts, pieces),
            pick(self.weight, pieces), pick(self.scale, pieces), pick(self.shift, entries))

    def replace(self, weight=None, scale=None, shift=None):
        return Terms(
            self.atoms, self.size, self.edges, self.labels, self.starts,
            self.weight if weight is None else weight, self.scale if scale is None else scale,
            self.shift if shift is None else shift)


cdef second_order(Terms terms, v, vector, bint product):
    """The Hessian's `product` with the vector, or else its diagonal, given the gradient."""
    out, work = new_doubles(terms.size), spilled(terms.work_size)
    cdef double[STACKED] stack
    cdef double* point = doubles(v, terms.size)
    cdef double* given = doubles(vector, terms.size)
    cdef double* target = scratch(out)
    cdef double* z = &stack[0] if work is None else scratch(work)
    cdef Batch batch
    cdef int64_t first = 0, end, entry, i, n
    with nogil:
        while first < terms.count:
            end, entry = terms.open(&batch, first, terms.count), terms.first(first)
            n = batch.size
            terms.inward(&batch, first, point + entry, z)
            if batch.bare or (product and batch.atom.hessian_product == NULL):
                for i in range(entry, entry + n):
                    target[i] = 0 if batch.bare else NAN
            elif product:
                batch.atom.hessian_product(&batch.run, z, given + entry, z + n)
                terms.times(&batch, first, 2, z + n, target + entry)
            else:
                if batch.atom.curvature == NULL:
                    terms.times(&batch, first, -1, given + entry, z + n)
                calls.curvature(&batch, z, z + n, z + 2 * n, z + 3 * n)
                terms.times(&batch, first, 2, z + 2 * n, target + entry)
            first = end
    return out


cdef inline pick(cnp.ndarray vector, index):
    return vector if len(vector) == 1 else cnp.PyArray_Take(vector, index, 0)
