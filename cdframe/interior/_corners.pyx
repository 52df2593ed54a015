"""Rows made of lines and parabolas, in an interior-point method.

A row with the value v and the multiplier y is a pair (t, r) with lower <= t <= upper and
r = offset + the multipliers of those bounds. For a box that is (v, y). For a kink, whose slopes
bound y, it is (y, v - give * y); an equation is a kink whose slopes are infinite. A positive give
rounds the kink off to a parabola.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport doubles, integers, new_doubles, new_zeros

import numpy as np

cnp.import_array()

# A bound of this size, and so many times all smaller ones, must set no scale for the start.
cdef double HUGE_BOUND = 1e10, APART = 1e3


@cython.final
cdef class Corners:
    """Each finite bound is a *side*, with a slack s and a multiplier z."""

    cdef readonly int64_t size, degree
    cdef readonly object kinked, offset, lower, upper, give, units
    cdef readonly object rows, signs, bounds, slacks, multipliers
    cdef object space
    cdef int64_t* row
    cdef double* is_kink
    cdef double* sign
    cdef double* bound
    cdef double* s
    cdef double* z
    cdef double* ds
    cdef double* dz
    cdef double* missed  # by each slack, of the distance to its bound
    cdef double* aim     # of each side: what s * z is to change by
    cdef double* weight  # of each row: the sum of z / s
    cdef double* rest    # of each row: offset + multipliers - r

    def __init__(self, kinked, offset, lower, upper, give, units):
        """`units` are typical ratios of y to v."""
        self.size, self.offset, self.lower, self.upper = len(kinked), offset, lower, upper
        self.kinked, self.give, self.units = kinked.astype(np.float64), give, units
        below, above = (lower > -INFINITY).nonzero()[0], (upper < INFINITY).nonzero()[0]
        self.rows = np.concatenate([below, above])
        self.signs = np.concatenate([-np.ones(len(below)), np.ones(len(above))])
        self.bounds, self.degree = np.concatenate([lower[below], upper[above]]), len(self.rows)
        cdef int64_t n = self.degree
        self.space = new_zeros(6 * n + 2 * self.size)
        self.slacks, self.multipliers = self.space[:n], self.space[n:2 * n]
        self.row, self.is_kink = integers(self.rows, n), doubles(self.kinked, self.size)
        self.sign, self.bound = doubles(self.signs, n), doubles(self.bounds, n)
        self.s = doubles(self.space, len(self.space))
        self.z, self.ds, self.dz = self.s + n, self.s + 2 * n, self.s + 3 * n
        self.missed, self.aim, self.weight = self.s + 4 * n, self.s + 5 * n, self.s + 6 * n
        self.rest = self.weight + self.size

    def linearise(self, values, multipliers):
        """The diagonal D of the relation dv - D dy = `target` between the steps."""
        cdef double* v = doubles(values, self.size)
        cdef double* y = doubles(multipliers, self.size)
        cdef double* offset = doubles(self.offset, self.size)
        cdef double* give = doubles(self.give, self.size)
        out = new_doubles(self.size)
        cdef double* D = doubles(out, self.size)
        cdef int64_t i
        for i in range(self.size):
            self.weight[i] = 0
            self.rest[i] = offset[i] - (v[i] - give[i] * y[i] if self.is_kink[i] else y[i])
        for k in range(self.degree):
            i = self.row[k]
            self.missed[k] = self.sign[k] * (self.bound[k] - (y[i] if self.is_kink[i] else v[i]))
            self.missed[k] -= self.s[k]
            self.weight[i] += self.z[k] / self.s[k]
            self.rest[i] += self.sign[k] * self.z[k]
        for i in range(self.size):
            D[i] = self.weight[i] + give[i] if self.is_kink[i] else 1 / self.weight[i]
        return out

    def target(self, double mu, double correction):
        """For s * z = mu, less this share of the last step's own product."""
        out = new_doubles(self.size)
        cdef double* total = doubles(out, self.size)
        for i in range(self.size):
            total[i] = self.rest[i]
        for k in range(self.degree):
            self.aim[k] = mu - self.s[k] * self.z[k]
            if correction:
                self.aim[k] -= correction * self.ds[k] * self.dz[k]
            total[self.row[k]] += (
                self.sign[k] * (self.aim[k] - self.z[k] * self.missed[k]) / self.s[k])
        for i in range(self.size):
            total[i] = total[i] if self.is_kink[i] else -total[i] / self.weight[i]
        return out

    def follow(self, targets, moves):
        """Complete a step, given that of y. Return how far the primal and the dual part can go."""
        cdef double* target = doubles(targets, self.size)
        cdef double* dy = doubles(moves, self.size)
        cdef double[2] rate = [0, 0]
        cdef int64_t i
        cdef bint kink
        for k in range(self.degree):
            i = self.row[k]
            kink = self.is_kink[i] != 0
            self.ds[k] = self.missed[k] - self.sign[k] * (
                dy[i] if kink else dy[i] / self.weight[i] + target[i])
            self.dz[k] = (self.aim[k] - self.z[k] * self.ds[k]) / self.s[k]
            rate[kink] = max(rate[kink], -self.ds[k] / self.s[k])
            rate[1 - kink] = max(rate[1 - kink], -self.dz[k] / self.z[k])
        return 1 / rate[0], 1 / rate[1]

    def gap(self, double primal=0, double dual=0):
        """The sum of s * z after steps of these lengths."""
        cdef double total = 0, for_s, for_z
        for k in range(self.degree):
            for_s, for_z = (dual, primal) if self.is_kink[self.row[k]] else (primal, dual)
            total += (self.s[k] + for_s * self.ds[k]) * (self.z[k] + for_z * self.dz[k])
        return total

    def move(self, double primal, double dual):
        for k in range(self.degree):
            self.s[k] += (dual if self.is_kink[self.row[k]] else primal) * self.ds[k]
            self.z[k] += (primal if self.is_kink[self.row[k]] else dual) * self.dz[k]

    def energy(self, dv, diagonal):
        """dv' D^-1 dv, for D with its regularisation."""
        return float((dv / diagonal) @ dv)

    def anchors(self):
        """A value and a multiplier for each row, to which a start may be drawn."""
        inside = np.minimum(np.maximum(0.0, self.lower), self.upper)
        kinked = self.kinked > 0
        return np.where(kinked, self.offset, inside), np.where(kinked, inside, self.offset)

    def dual_sides(self):
        """Mark the sides that bound y."""
        return self.kinked[self.rows] > 0

    def distant(self):
        """Mark the sides whose bounds seem to stand for infinity."""
        sizes = np.abs(self.bounds)
        marks = sizes >= HUGE_BOUND
        return marks & (sizes >= APART * sizes.max(initial=0, where=~marks))

    def starting_diagonal(self, usual):
        """Equations hold at the start."""
        return np.where((self.lower == -INFINITY) & (self.upper == INFINITY), self.give, usual)

    def natural_residual(self, values, multipliers):
        """The squared distance of t from the projection of t + r - offset, in the rows' units."""
        values = values - self.give * multipliers
        cdef double* v = doubles(values, self.size)
        cdef double* y = doubles(multipliers, self.size)
        cdef double* offset = doubles(self.offset, self.size)
        cdef double* lower = doubles(self.lower, self.size)
        cdef double* upper = doubles(self.upper, self.size)
        cdef double* unit = doubles(self.units, self.size)
        cdef double total = 0, t, r, ratio, move
        for i in range(self.size):
            t, r, ratio = (y[i], v[i], 1 / unit[i]) if self.is_kink[i] else (v[i], y[i], unit[i])
            move = min(max((r - offset[i]) / ratio, lower[i] - t), upper[i] - t)
            total += ratio * move * move
        return total

    def raw_sides(self, values, multipliers):
        """The slacks and multipliers that fit v and y, of any sign, in the rows' units."""
        kinked = self.dual_sides()
        v, y = (values - self.give * multipliers)[self.rows], multipliers[self.rows]
        root = self.roots()
        slacks = self.signs * (self.bounds - np.where(kinked, y, v))
        return slacks * root, self.signs * (np.where(kinked, v, y) - self.offset[self.rows]) / root

    def start(self, slacks, multipliers):
        """From positive ones in those units."""
        root = self.roots()
        self.slacks[:], self.multipliers[:] = slacks / root, multipliers * root

    cdef roots(self):
        return np.sqrt(np.where(self.kinked, 1 / self.units, self.units))[self.rows]

    def active_set(self):
        """Mark the rows whose value the last step seems to hold at a corner. Also return those
        values, and the multipliers of the others."""
        held, values, multipliers = self.kinked > 0, self.offset.copy(), self.offset.copy()
        cdef int64_t i
        cdef cnp.ndarray marks = held
        cdef double* v = doubles(values, self.size)
        cdef double* y = doubles(multipliers, self.size)
        for k in range(self.degree):
            # Tapia's indicator: of s and z, the one that falls faster tends to zero.
            if self.ds[k] * self.z[k] < self.dz[k] * self.s[k]:
                i = self.row[k]
                (<char*>cnp.PyArray_DATA(marks))[i] = not self.is_kink[i]
                v[i] = y[i] = self.bound[k]
        return held, values, multipliers
