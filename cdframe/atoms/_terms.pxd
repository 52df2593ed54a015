cimport cython
from libc.stdint cimport int64_t

from cdframe_atom cimport cdframe_atom, cdframe_binary, cdframe_run

from cdframe.base._arrays cimport Spread, at
from cdframe.atoms._calls cimport Batch


cdef struct Kind:
    const cdframe_atom* atom
    int64_t stride  # between the parameters of successive entries


@cython.final
cdef class Terms:
    cdef readonly object atoms, edges, labels, starts, weight, scale, shift
    cdef readonly int64_t size, count, widest, work_size
    cdef Kind* kinds
    cdef const double* params
    cdef const int64_t* edge
    cdef const int64_t* label
    cdef const int64_t* start
    cdef int64_t label_stride, start_stride
    cdef Spread weights, scales, shifts
    cdef bint regular  # all pieces are entries of one atom, whose parameters lie in their order
    # Set when all pieces are one elementwise atom of the variable itself.
    cdef cdframe_binary plain_prox
    cdef cdframe_run plain_run

    cdef inline int64_t first(self, int64_t piece) noexcept nogil:
        return piece if self.edge == NULL else self.edge[piece]

    cdef inline double prox_entry(
        self, int64_t piece, int64_t entry, double v, double step, double* work
    ) noexcept nogil:
        """`prox_range` for one piece of one entry: the call in the hot loop."""
        cdef double p, t
        if self.plain_prox != NULL:
            t = at(self.weights, piece) * step
            if t != 0:
                self.plain_prox(&self.plain_run, &v, &t, &p)
                return p
        cdef const cdframe_atom* atom = self.kinds[self.label[piece * self.label_stride]].atom
        cdef double scale = at(self.scales, piece), shift = at(self.shifts, entry)
        cdef double z = scale * v - shift
        cdef cdframe_run run
        t = at(self.weights, piece) * scale * scale * step
        if t == 0 or atom.prox == NULL or not atom.elementwise:
            self.prox_range(piece, piece + 1, &v, &step, &p, work)
            return p
        run.count, run.stride = 1, 0
        run.params = self.params + self.start[piece * self.start_stride]
        atom.prox(&run, &z, &t, &p)
        return v if p == z else (p + shift) / scale

    cdef inline void prox_piece(
        self, int64_t piece, const double* v, double step, double* out, double* work
    ) noexcept nogil:
        if self.edge == NULL:
            out[0] = self.prox_entry(piece, piece, v[0], step, work)
        else:
            self.prox_range(piece, piece + 1, v, &step, out, work)

    cdef int64_t open(self, Batch* batch, int64_t first, int64_t last) noexcept nogil
    cdef void inward(
        self, const Batch* batch, int64_t piece, const double* v, double* z) noexcept nogil
    cdef void outward(
        self, const Batch* batch, int64_t piece, const double* v, const double* z, double* p
    ) noexcept nogil
    cdef void times(
        self, const Batch* batch, int64_t piece, int power, const double* x, double* out
    ) noexcept nogil
    cdef void weigh(self, const Batch* batch, int64_t piece, double* values) noexcept nogil
    cdef void levels(
        self, const Batch* batch, int64_t piece, const double* z, double* out, double* work
    ) noexcept nogil

    # On pieces first..last; the vectors start at piece `first`, and `work` has `work_size`.
    cdef void value_range(
        self, int64_t first, int64_t last, const double* v, double* out, double* work
    ) noexcept nogil
    cdef void gradient_range(
        self, int64_t first, int64_t last, const double* v, double* out, double* work
    ) noexcept nogil
    cdef void prox_range(
        self, int64_t first, int64_t last, const double* v, const double* step, double* out,
        double* work) noexcept nogil
    cdef void prox_conjugate_range(
        self, int64_t first, int64_t last, const double* u, const double* step, double* out,
        double* work) noexcept nogil
    cdef void project_range(
        self, int64_t first, int64_t last, const double* v, double* out, double* work
    ) noexcept nogil
    cdef void fenchel_young_range(
        self, int64_t first, int64_t last, const double* v, const double* u, bint exact,
        double* near, double* gaps, double* work) noexcept nogil
