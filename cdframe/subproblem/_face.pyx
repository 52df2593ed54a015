"""The face of an elementwise g at x: the entries that may move, and g's quadratic model on them.

All of it comes from probing the prox, so any atom has one.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from cdframe.atoms._terms cimport Terms
from cdframe.base._arrays cimport at, doubles, integers, new_doubles, new_integers

import numpy as np

from cdframe.engine._steps import step_curvature

cnp.import_array()

# Shares of x: a step that crosses no kink, and a difference that gives 9 digits of a slope.
cdef double SHORT_PROX = 2.0 ** -26, SLOPE_PROBE = 2.0 ** -22
cdef double SLOPE_NOISE = 2.0 ** -27
cdef int SHORTENINGS = 4
cdef double BOUND_REACH = 1e15  # times x: as far as a bound is looked for


cdef struct Local:
    double slope, curvature
    double lower, upper  # between which the two hold
    int side             # if x is at a kink: the side to which it is leaving


cdef inline bint probe(
    Terms g, int64_t j, double x, double gradient, double step, double stepped, Local* out,
    double* work,
) noexcept nogil:
    """Fill in g's slope and curvature on the side of `stepped`. Return whether x can move there."""
    cdef double side = -1 if stepped < x else 1
    cdef double size = fabs(x) + fabs(at(g.shifts, j) / at(g.scales, j))
    cdef double slope = (x - stepped) / step - gradient, pull, v, p, further
    if size == 0:
        size = fabs(stepped) if stepped != 0 else step * fabs(gradient)
    # The slope at `stepped` may lie beyond a kink. A short step brings it to x, a long one back to
    # full precision. Where `stepped` is g's own minimum, the slope there makes no step short.
    for _ in range(SHORTENINGS):
        pull = fabs(slope) + fabs(gradient)
        step = size / pull if pull > 0 else step
        v = x + SHORT_PROX * step * slope
        slope = (v - g.prox_entry(j, j, v, SHORT_PROX * step, work)) / (SHORT_PROX * step)
        if not fabs(slope) > 2 * pull:
            break
    if size == 0:
        size = 1e-100
    cdef double nudge = side * SLOPE_PROBE * size
    v = x + step * slope + nudge
    p = g.prox_entry(j, j, v, step, work)
    further = (g.prox_entry(j, j, v + nudge, step, work) - p) / nudge
    if not further > SLOPE_NOISE:
        return False
    out.curvature = 0 if further > 1 - SLOPE_NOISE else (1 / further - 1) / step
    out.slope = (v - p) / step + out.curvature * (x - p)
    out.side = <int>side * (g.prox_entry(j, j, v - 2 * nudge, step, work) == x)
    return True


cdef inline void limits(
    Terms g, int64_t j, double x, double reach, bint bounded, bint kinked, Local* out, double* work
) noexcept nogil:
    """The edges of the domain, and the atom's origin, which is the usual place of a kink."""
    cdef double origin = at(g.shifts, j) / at(g.scales, j), far
    out.lower, out.upper = -INFINITY, INFINITY
    if bounded:
        far = x - reach
        g.project_range(j, j + 1, &far, &out.lower, work)
        far = x + reach
        g.project_range(j, j + 1, &far, &out.upper, work)
    if kinked and at(g.weights, j) > 0:
        if origin < x:
            out.lower = max(out.lower, origin)
        elif origin > x:
            out.upper = min(out.upper, origin)
    if out.side > 0:
        out.lower = x
    elif out.side < 0:
        out.upper = x


cdef inline double curved(double own, double diagonal, double scale) noexcept nogil:
    """An entry without any curvature gets the stand-in that limits a sweep's step too."""
    return own if own > 0 or diagonal > 0 else scale


@cython.final
cdef class Face:
    """`diagonal` is roughly that of the smooth part's Hessian, whose linear term is q.

    `violation` is the change that a proximal gradient step would make, and `roundoff` that of a
    step in the last digits of x. `describe` finds the rest, in vectors that cover `entries`.
    """

    cdef Terms g
    cdef object x, gradient, diagonal, all_scales, stepped, ends
    cdef readonly double violation, roundoff
    cdef readonly double gap  # about the duality gap if g is quadratic, and else zero
    cdef readonly object entries, residual, curvature, lower, upper, scales
    cdef readonly object blocks  # the rest of g's Hessian: there is none
    cdef readonly int64_t moving    # the entries that a proximal gradient step would move
    cdef readonly int64_t left_out  # the entries that would leave a kink, but may not
    cdef readonly bint smooth      # no entry has a kink or a bound

    def __init__(self, Terms g, x, gradient, q, diagonal):
        self.g, self.x, self.gradient, self.diagonal = g, x, gradient, diagonal
        self.all_scales = scales = step_curvature(g, x, gradient, q, diagonal)
        self.stepped, space = new_doubles(g.size), new_doubles(g.work_size)
        cdef double* point = doubles(x, g.size)
        cdef double* slope = doubles(gradient, g.size)
        cdef double* scale = doubles(scales, g.size)
        cdef double* end = doubles(self.stepped, g.size)
        cdef double* work = doubles(space, g.work_size)
        cdef double step
        with nogil:
            for j in range(g.size):
                step = 1 / scale[j]
                end[j] = g.prox_entry(j, j, point[j] - step * slope[j], step, work)
                self.violation += scale[j] * (end[j] - point[j]) * (end[j] - point[j])
                self.moving += end[j] != point[j]
                self.roundoff += scale[j] * point[j] * point[j]
        self.roundoff *= DBL_EPSILON * DBL_EPSILON
        self.smooth = "quadratic" in g.atoms.traits
        if self.smooth:
            self.describe_all()

    cdef int describe_all(self) except -1:
        cdef int64_t n = self.g.size
        slopes = self.g.gradient(self.x)
        self.entries, self.residual = np.arange(n), self.gradient + slopes
        self.curvature, self.scales = self.g.curvature(self.x, slopes), self.all_scales
        self.lower, self.upper = new_doubles(n), new_doubles(n)
        cdef double* lower = doubles(self.lower, n)
        cdef double* upper = doubles(self.upper, n)
        cdef double* own = doubles(self.curvature, n)
        cdef double* residual = doubles(self.residual, n)
        cdef double* diagonal = doubles(self.diagonal, n)
        cdef double* scale = doubles(self.scales, n)
        for j in range(n):
            lower[j], upper[j] = -INFINITY, INFINITY
            self.gap += residual[j] * residual[j] / (2 * (own[j] if own[j] > 0 else scale[j]))
            own[j] = curved(own[j], diagonal[j], scale[j])

    def describe(self, most_leaving):
        """`most_leaving` takes the number of entries that are off kinks, and gives that of the
        others which may join them. Those of the largest steps do."""
        cdef Terms g = self.g
        cdef int64_t n = g.size, count = 0, kept = 0, leaving = 0
        cdef double* scale = doubles(self.all_scales, n)
        cdef double* diagonal = doubles(self.diagonal, n)
        cdef double* out
        if self.smooth:
            return
        traits = g.atoms.traits
        cdef bint bounded = "finite" not in traits, kinked = "indicator" not in traits
        table, chosen, space = new_doubles(8 * n), new_integers(n), new_doubles(g.work_size)
        out = doubles(table, 8 * n)
        cdef double* score = out + 7 * n
        cdef int64_t* entry = integers(chosen, n)
        cdef double* x = doubles(self.x, n)
        cdef double* gradient = doubles(self.gradient, n)
        cdef double* end = doubles(self.stepped, n)
        cdef double* work = doubles(space, g.work_size)
        cdef double least = 0, inner = 0, reach
        cdef Local local
        with nogil:
            for j in range(n):
                if not probe(g, j, x[j], gradient[j], 1 / scale[j], end[j], &local, work):
                    continue
                if local.side and end[j] == x[j]:
                    continue
                reach = BOUND_REACH * (fabs(x[j]) + fabs(end[j] - x[j]))
                limits(g, j, x[j], reach, bounded, kinked, &local, work)
                entry[count], out[count] = j, gradient[j] + local.slope
                out[n + count] = curved(local.curvature, diagonal[j], scale[j])
                out[2 * n + count] = scale[j]
                out[3 * n + count], out[4 * n + count] = local.lower - x[j], local.upper - x[j]
                out[5 * n + count], out[6 * n + count] = local.lower, local.upper
                score[count] = scale[j] * (end[j] - x[j]) ** 2
                if not local.side:
                    inner, score[count] = inner + score[count], INFINITY
                leaving += local.side != 0
                count += 1
        cdef int64_t excess = leaving - most_leaving(count - leaving)
        if excess > 0:
            least = INFINITY
            if excess < count:
                least = np.partition(table[7 * n:7 * n + count], excess)[excess]
        # One that pulls less than those on the face may come to rest once they have moved.
        inner = inner / (count - leaving) if count > leaving else 0
        for k in range(count):
            self.left_out += inner < score[k] < least
            if score[k] >= least and score[k] > inner:
                entry[kept] = entry[k]
                for row in range(7):
                    out[row * n + kept] = out[row * n + k]
                kept += 1
        count = kept
        self.entries, self.residual = chosen[:count], table[:count]
        self.curvature = table[n:n + count]
        self.scales, self.ends = table[2 * n:2 * n + count], table[5 * n:7 * n]
        self.lower, self.upper = table[3 * n:3 * n + count], table[4 * n:4 * n + count]

    def moved(self, d):
        """x after a step within the limits. An entry that reaches one gets its exact value."""
        if self.smooth:
            return self.x + d
        cdef int64_t n = self.g.size, count = len(self.entries)
        target = self.x.copy()
        cdef double* x = doubles(target, n)
        cdef double* move = doubles(d, count)
        cdef double* lower = doubles(self.lower, count)
        cdef double* upper = doubles(self.upper, count)
        cdef double* ends = doubles(self.ends, 2 * n)
        cdef int64_t* entry = integers(self.entries, count)
        for k in range(count):
            x[entry[k]] = (ends[k] if move[k] <= lower[k] else ends[n + k] if move[k] >= upper[k]
                           else min(max(x[entry[k]] + move[k], ends[k]), ends[n + k]))
        return target
