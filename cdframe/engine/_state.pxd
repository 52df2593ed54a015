cimport cython
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport Spread
from cdframe.atoms._terms cimport Terms
from cdframe.engine._columns cimport add, cdf_columns, dot, prefetch, prefetch_edges


# One smooth term F(A x). Its gradient in x is A' slope.
cdef struct Loss:
    const cdf_columns* a
    double* slope
    double factor     # F's curvature, or a bound on it, is factor * weights
    double* weights   # NULL for ones
    double* spare     # one zero per row between uses
    # The rest is set only when F is not quadratic.
    void* terms
    double* z
    int64_t* piece_of_row


@cython.final
cdef class State:
    cdef Loss losses[2]
    cdef int loss_count
    cdef bint quadratic
    cdef const cdf_columns* Q
    cdef double* x
    cdef double* linear  # the rest of the gradient: q + Q x
    cdef double* spare   # one zero per variable between uses
    cdef double* work
    cdef double* cost    # of a dot product with each column
    cdef int64_t* rows
    cdef double* values
    cdef int64_t size
    cdef Terms g
    cdef list keep
    cdef readonly double pass_cost

    cdef inline double partial(self, int64_t j) noexcept nogil:
        cdef double total = self.linear[j]
        for k in range(self.loss_count):
            total += dot(self.losses[k].a, j, self.losses[k].slope)
        return total

    cdef inline void prepare(self, int64_t later, int64_t soon) noexcept nogil:
        """Prefetch for two coming pieces: where the later one's columns are, and the sooner's."""
        later, soon = self.g.first(later), self.g.first(soon)
        prefetch(self.x + later)
        prefetch(self.linear + later)
        prefetch(self.cost + later)
        if self.loss_count:
            prefetch_edges(self.losses[0].a, later)
            self.losses[0].a.kernels.fetch(self.losses[0].a, soon)

    cdef inline void shift(self, int64_t j, double change) noexcept nogil:
        """Follow a change of x[j] in the residuals. Call `refresh` after a piece's shifts."""
        cdef Loss* loss
        for k in range(self.loss_count):
            loss = &self.losses[k]
            if loss.terms == NULL:
                add(loss.a, j, change * loss.factor, loss.weights, loss.slope)
            else:
                add(loss.a, j, change, NULL, loss.z)
        if self.Q != NULL:
            add(self.Q, j, change, NULL, self.linear)

    cdef inline void refresh(self, int64_t first, int64_t last) noexcept nogil:
        """Recompute the slopes of the losses that are not quadratic, where these columns reach."""
        self.refresh_ahead(first, last, None, 0)

    cdef double* own(self, int64_t size) except NULL
    cdef void refresh_ahead(self, int64_t first, int64_t last, State lead, double c) noexcept nogil
    cdef void slopes_of(
        self, Loss* loss, int64_t low, int64_t high, const double* ahead, double c) noexcept nogil
    cdef void clear(
        self, const cdf_columns* a, int64_t first, int64_t last, double* spare) noexcept nogil
    cdef void hessian_times(
        self, int64_t first, int64_t last, const double* d, double* out) noexcept nogil
