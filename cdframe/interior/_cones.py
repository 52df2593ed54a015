"""Second-order cones in an interior-point method, with the scaling of Nesterov and Todd.

Each block of rows has v - shift = s and y = -z, with s and z in the cone. The formulas are those of
Vandenberghe, The CVXOPT linear and quadratic cone program solvers (2010).
"""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.linalg._kkt import Coupling

# What is left of a diagonal entry less its rank one must stay above their rounding.
_LEAST_SHARE = 1e-15


class Cones:
    """The scaling W, with W z = W⁻¹ s, is eta times a hyperbolic rotation by `stretch`.

    D = W² is a multiple of the identity, plus one rank and less another. Each of those has an
    auxiliary row, as in ECOS, so that a wide cone fills nothing.
    """

    def __init__(self, widths: Indices, shift: Floats, units: Floats) -> None:
        self.size, self.degree, self.shift = len(shift), len(widths), shift
        self.heads, self.cone = widths.cumsum() - widths, np.arange(len(widths)).repeat(widths)
        self._roots, self.identity = np.sqrt(units[self.heads]), np.zeros(self.size)
        self.identity[self.heads] = 1
        self._ones = np.ones(widths[0]) if (widths == widths[0]).all() else None  # a quicker sum
        self.tails = 1 - self.identity
        self._w, self._eta, self.coupled = self.identity, 1 / self._roots, np.zeros(2 * self.size)
        self._s, self._z, self._ds, self._dz = np.zeros((4, self.size))
        self._scaled_ds, self._scaled_dz = self._ds, self._dz

    def coupling(self, first: int, auxiliary: int) -> Coupling:
        """For rows from `first` on, and auxiliary ones from there on."""
        own, extra = first + np.arange(self.size), auxiliary + self.cone
        signs = np.repeat([1.0, -1.0], self.degree)
        return Coupling(np.tile(own, 2), np.append(extra, extra + self.degree), signs)

    def _sums(self, v: Floats) -> Floats:
        if self._ones is not None:
            return v.reshape(self.degree, -1) @ self._ones
        return np.add.reduceat(v, self.heads)

    def tail_norms(self, v: Floats) -> Floats:
        return np.sqrt(self._sums(v * v * self.tails))

    def _lengths(self, v: Floats) -> Floats:
        """Lorentz's: the root of head² − |tail|²."""
        heads, tails = v[self.heads], self.tail_norms(v)
        squares: Floats = np.maximum(heads - tails, _LEAST_SHARE * heads) * (heads + tails)
        return np.sqrt(squares)

    def _rotated(self, w: Floats, v: Floats, sign: float) -> Floats:
        """v under the rotation that takes the identity to w, of length one, or its inverse."""
        heads, top = v[self.heads], w[self.heads]
        inner = self._sums(w * v * self.tails)
        out: Floats = v + w * (sign * heads + inner / (1 + top))[self.cone]
        out[self.heads] = top * heads + sign * inner
        return out

    def _scaled(self, v: Floats, sign: float = 1.0) -> Floats:
        """W v, or W⁻¹ v."""
        factors: Floats = self._eta**sign
        return self._rotated(self._w, v, sign) * factors[self.cone]

    def _product(self, u: Floats, v: Floats) -> Floats:
        """Jordan's."""
        out: Floats = u[self.heads][self.cone] * v + v[self.heads][self.cone] * u
        out[self.heads] = self._sums(u * v)
        return out

    def linearise(self, values: Floats, multipliers: Floats) -> Floats:
        """The diagonal part of D in dv − D dy = `target`. `coupled` then has the rest."""
        s, z, cone = self._s, self._z, self.cone
        self._missed, self._rest = values - self.shift - s, multipliers + z
        of_s, of_z = self._lengths(s), self._lengths(z)
        unit_s, unit_z = s / of_s[cone], z / of_z[cone]
        gamma = np.sqrt(2 + 2 * np.maximum(self._sums(unit_s * unit_z), 1))
        self._w = w = (unit_s + unit_z * (self.identity - self.tails)) / gamma[cone]
        tails = self.tail_norms(w)
        w[self.heads] = np.hypot(1, tails)
        self._eta, self._length = np.sqrt(of_s / of_z), np.sqrt(of_s * of_z)
        self._point = self._scaled(z)
        across = w * self.tails / np.where(tails > 0, tails, 1.0)[cone]
        self.couple(across, self._eta, (w[self.heads] + tails) ** 2)
        squares: Floats = self._eta**2
        return squares[cone]

    def couple(self, across: Floats, eta: Floats, stretch: Floats) -> None:
        """Set `coupled`, for a D that stretches along one edge and shrinks along the other."""
        more = (eta * np.sqrt((stretch - 1) / 2))[self.cone]
        less = (eta * np.sqrt((1 - np.maximum(1 / stretch, _LEAST_SHARE)) / 2))[self.cone]
        self.coupled = np.append(more * (self.identity + across), less * (self.identity - across))

    def target(self, mu: float, correction: float) -> Floats:
        point, aim = self._point, mu * self.identity
        if correction:
            aim -= correction * self._product(self._scaled_ds, self._scaled_dz)
        # Jordan's quotient of the aim by the point, less the point.
        top = point[self.heads]
        head = (top * aim[self.heads] - self._sums(point * aim * self.tails)) / self._length**2
        quotient = (aim - head[self.cone] * point) / top[self.cone]
        quotient[self.heads] = head
        self._sum = quotient - point  # of the scaled steps of s and z
        return self._scaled(self._sum + self._scaled(self._rest)) - self._missed

    def follow(self, targets: Floats, moves: Floats) -> tuple[float, float]:
        self._dz = -moves - self._rest
        self._scaled_dz = self._scaled(self._dz)
        self._scaled_ds = self._sum - self._scaled_dz
        self._ds = self._scaled(self._scaled_ds)
        return self._reach(self._scaled_ds), self._reach(self._scaled_dz)

    def _reach(self, d: Floats) -> float:
        """How far the scaled point can go along d."""
        length = self._length[self.cone]
        seen = self._rotated(self._point / length, d, -1.0) / length
        rate = float((self.tail_norms(seen) - seen[self.heads]).max())
        return 1 / rate if rate > 0 else np.inf

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        return max(float((self._s + primal * self._ds) @ (self._z + dual * self._dz)), 0.0)

    def move(self, primal: float, dual: float) -> None:
        self._s, self._z = self._s + primal * self._ds, self._z + dual * self._dz

    def energy(self, dv: Floats, diagonal: Floats) -> float:
        scaled = self._scaled(dv, -1.0)
        return float(scaled @ scaled)

    def anchors(self) -> tuple[Floats, Floats]:
        return self.shift, np.zeros(self.size)

    def starting_diagonal(self, usual: Floats) -> Floats:
        return usual

    def raw_sides(self, values: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """By how much s and z are inside, if they fit v and y, in the rows' units."""
        self._s, self._z = values - self.shift, -multipliers
        s, z = (v[self.heads] - self.tail_norms(v) for v in (self._s, self._z))
        return s * self._roots, z / self._roots

    def start(self, slacks: Floats, multipliers: Floats) -> None:
        self._s[self.heads] = self.tail_norms(self._s) + slacks / self._roots
        self._z[self.heads] = self.tail_norms(self._z) + multipliers * self._roots
