"""Online Anderson extrapolation (Bertrand and Massias, 2021)."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset

from cdframe.atoms._terms cimport Terms
from cdframe.engine._columns cimport add
from cdframe.engine._state cimport Loss


@cython.final
cdef class Anderson:
    """After every `memory` epochs, moves to the affine combination of the iterates with the
    smallest combined difference, if that lowers the objective."""

    def __init__(self, State state, int64_t memory):
        cdef int64_t rows = 0
        for k in range(state.loss_count):
            if state.losses[k].terms != NULL:
                rows = max(rows, state.losses[k].a.rows)
        self.state, self.memory = state, memory
        self.iterates = state.own((memory + 1) * state.size)
        self.system = state.own(memory * (memory + 1))
        self.candidate, self.projected = state.own(state.size), state.own(state.size)
        self.before = state.own(max(rows, state.size))
        self.after = state.own(max(rows, state.size))
        self.moved, self.slope = state.own(rows), state.own(rows)
        self.restart()

    cpdef void restart(self) noexcept nogil:
        memcpy(self.iterates, self.state.x, self.state.size * sizeof(double))
        self.held = 1

    cdef double push(self, const double* subgradient) noexcept nogil:
        """Take note of an epoch's end, and return the work done."""
        cdef int64_t size = self.state.size
        cdef double work = 0.5 * size
        memcpy(self.iterates + self.held * size, self.state.x, size * sizeof(double))
        self.held += 1
        if self.held > self.memory:
            if self.extrapolate():
                work += self.attempt(subgradient)
            self.restart()
        return work

    cdef bint extrapolate(self) noexcept nogil:
        """Solve (U'U) c = 1 for the differences U, and combine the iterates into `candidate`."""
        cdef int64_t size = self.state.size, m = self.memory, stride = m + 1
        cdef double* u = self.iterates
        cdef double* s = self.system
        cdef double total = 0, factor, share = 0
        memset(s, 0, m * stride * sizeof(double))
        for j in range(size):
            if u[j] == u[m * size + j]:
                continue
            for a in range(m):
                factor = u[(a + 1) * size + j] - u[a * size + j]
                for b in range(a, m):
                    s[a * stride + b] += factor * (u[(b + 1) * size + j] - u[b * size + j])
        factor = s[0]
        for a in range(m):
            for b in range(a, m):
                s[a * stride + b] /= factor
            s[a * stride + a] *= 1 + 16 * DBL_EPSILON  # dependent differences stay solvable
            s[a * stride + m] = 1
        for a in range(m):
            if not s[a * stride + a] > 0:
                return False
            for b in range(a + 1, m):
                factor = s[a * stride + b] / s[a * stride + a]
                for c in range(b, stride):
                    s[b * stride + c] -= factor * s[a * stride + c]
        for a in range(m - 1, -1, -1):
            for b in range(a + 1, m):
                s[a * stride + m] -= s[a * stride + b] * s[b * stride + m]
            s[a * stride + m] /= s[a * stride + a]
            total += s[a * stride + m]
        if total == 0 or not isfinite(total):
            return False
        # Written with differences, so that a variable at rest stays exactly where it is.
        memset(self.candidate, 0, size * sizeof(double))
        for a in range(m - 1):
            share = s[a * stride + m] / total
            for j in range(size):
                self.candidate[j] += share * (u[(a + 1) * size + j] - u[m * size + j])
        for j in range(size):
            self.candidate[j] += u[m * size + j]
        return True

    cdef double penalty_change(self, const double* subgradient) noexcept nogil:
        """g(projected) - g(x). Where rounding hides the difference, its first-order value."""
        cdef int64_t count = self.state.g.count
        cdef double total = 0, linear
        self.state.g.value_range(0, count, self.state.x, self.before, self.state.work)
        self.state.g.value_range(0, count, self.projected, self.after, self.state.work)
        for piece in range(count):
            linear = 0
            for j in range(self.state.g.first(piece), self.state.g.first(piece + 1)):
                linear += subgradient[j] * (self.projected[j] - self.state.x[j])
            total += sharper(self.before[piece], self.after[piece], linear)
        return total

    cdef double loss_change(self, int index) noexcept nogil:
        """The change of a loss when its argument moves by its `spare` vector."""
        cdef Loss* loss = &self.state.losses[index]
        cdef double* e = loss.spare
        cdef double total = 0, trapezoid
        if loss.terms == NULL:
            for i in range(loss.a.rows):
                total += e[i] * (loss.slope[i] + 0.5 * e[i] * weight(loss, i))
            return total
        cdef int64_t count = (<Terms>loss.terms).count
        for i in range(loss.a.rows):
            self.moved[i] = loss.z[i] + e[i]
        (<Terms>loss.terms).value_range(0, count, loss.z, self.before, self.state.work)
        (<Terms>loss.terms).value_range(0, count, self.moved, self.after, self.state.work)
        (<Terms>loss.terms).gradient_range(0, count, self.moved, self.slope, self.state.work)
        for piece in range(count):
            trapezoid = 0
            for i in range((<Terms>loss.terms).first(piece), (<Terms>loss.terms).first(piece + 1)):
                trapezoid += 0.5 * (loss.slope[i] + self.slope[i]) * e[i]
            total += sharper(self.before[piece], self.after[piece], trapezoid)
        return total

    cdef double attempt(self, const double* subgradient) noexcept nogil:
        """Move to the candidate, projected onto the domain of g, if the objective falls.

        The residuals come from a product: extrapolating them would magnify their rounding by
        the weights, which can be huge.
        """
        cdef int64_t size = self.state.size
        cdef double* x = self.state.x
        cdef double* d = self.candidate
        cdef double* Qd = self.state.spare
        cdef double* linear = self.state.linear
        cdef Loss* loss
        cdef double work = 20.0 * size
        self.state.g.project_range(0, self.state.g.count, d, self.projected, self.state.work)
        cdef double change = self.penalty_change(subgradient)
        for j in range(size):
            d[j] = self.projected[j] - x[j]
            if d[j] != 0:
                work += self.state.cost[j]
                for k in range(self.state.loss_count):
                    add(self.state.losses[k].a, j, d[j], NULL, self.state.losses[k].spare)
                if self.state.Q != NULL:
                    add(self.state.Q, j, d[j], NULL, Qd)
        for j in range(size):
            change += d[j] * (linear[j] + 0.5 * Qd[j])
        for k in range(self.state.loss_count):
            change += self.loss_change(k)

        for k in range(self.state.loss_count):
            loss = &self.state.losses[k]
            if change < 0 and loss.terms == NULL:
                for i in range(loss.a.rows):
                    loss.slope[i] += loss.spare[i] * weight(loss, i)
            elif change < 0:
                for i in range(loss.a.rows):
                    loss.z[i] += loss.spare[i]
                (<Terms>loss.terms).gradient_range(
                    0, (<Terms>loss.terms).count, loss.z, loss.slope, self.state.work)
            memset(loss.spare, 0, loss.a.rows * sizeof(double))
            work += 2.0 * loss.a.rows
        if change < 0:
            for j in range(size):
                x[j] = self.projected[j]
                linear[j] += Qd[j]
        memset(Qd, 0, size * sizeof(double))
        return work


cdef inline double weight(const Loss* loss, int64_t row) noexcept nogil:
    return loss.factor if loss.weights == NULL else loss.factor * loss.weights[row]


cdef inline double sharper(double before, double after, double estimate) noexcept nogil:
    """after - before, or the estimate if the two agree to rounding."""
    if fabs(after - before - estimate) <= 8 * DBL_EPSILON * fabs(before):
        return estimate
    return after - before
