"""Smooth elementwise atoms with a domain or an epigraph, in an interior-point method.

They are linearised at a point of their own, inside the domain, which Newton's steps bring together
with the rows' values. The edges of the domain and each t >= Σ f(z) have a slack and a multiplier
(Boyd and Vandenberghe, Convex Optimization, 11.7).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats, Indices
from cdframe.linalg._kkt import Coupling
from cdframe.objective._shape import domain

_LEAST_ROW_CURVATURE = 1e-8  # of its unit
_UNMODELLED = 4  # a step may meet so many times the curvature of its model, or the gap's worth
_MOST_HALVINGS = 60


class Smooth(NamedTuple):
    """The `terms` take the rows that are not `heads`. If there are those, each is a t: less its
    shift, it bounds the sum of the terms up to the next."""

    terms: Terms
    heads: Indices
    shift: Floats


class SmoothRows:
    """The slacks `_s` and multipliers `_m` are those of the heads, and then of the edges."""

    def __init__(self, kind: Smooth, units: Floats) -> None:
        self.terms, self.heads, self.shift = terms, heads, _ = kind
        self.size, self._count = len(units), len(heads)
        self.tails = np.delete(np.arange(self.size), heads)
        self._block = heads.searchsorted(self.tails) - 1
        self._units, (lower, upper) = units[self.tails], domain(terms)
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self._sides, self._edges = np.append(below, above), np.append(lower[below], upper[above])
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._room = (upper - lower)[self._sides]
        self._roots = np.sqrt(np.append(units[heads], self._units[self._sides]))
        self.degree = len(self._roots)
        self.coupled = np.zeros(terms.size * bool(self._count))
        self._s, self._m, self._ds, self._dm = np.zeros((4, self.degree))
        self._z = self._dz = self._g = np.zeros(terms.size)

    def coupling(self, first: int, auxiliary: int) -> Coupling:
        tails = self.tails if self._count else self.heads
        return Coupling(first + self.heads[self._block[: len(tails)]], first + tails, np.zeros(0))

    def sums(self, v: Floats) -> Floats:
        sums: Floats = (
            np.add.reduceat(v, self.heads - np.arange(self._count)) if self._count else v[:0]
        )
        return sums

    def of_entries(self, of_heads: Floats, otherwise: float) -> Floats | float:
        return of_heads[self._block] if self._count else otherwise

    def _of_sides(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._sides, values[self._count :], len(self._z)), float)

    def joined(self, heads: Floats, tails: Floats) -> Floats:
        out = np.empty(self.size)
        out[self.heads], out[self.tails] = heads, tails
        return out

    def linearise(self, values: Floats, multipliers: Floats) -> Floats:
        """The diagonal of D in dv − D dy = `target`. `coupled` then has the rest."""
        terms, z, count = self.terms, self._z, self._count
        self._levels, self._g = terms.values(z), terms.gradient(z)
        self._weights, self._given = (
            self.of_entries(self._m[:count], 1.0),
            -multipliers[self.heads],
        )
        self._curvature = (
            self._weights * terms.curvature(z, self._g) + _LEAST_ROW_CURVATURE * self._units
        )
        self._W = 1 / (self._curvature + self._of_sides(self._m / self._s))
        self._rest = multipliers[self.tails] - self.of_entries(self._given, 1.0) * self._g
        self._missed = self.joined(self.sums(self._levels) + self.shift, z) - values
        self._give = self._s[:count] / self._m[:count]
        return self.couple(self._W, self._g, self._give)

    def couple(self, W: Floats, slopes: Floats, give: Floats) -> Floats:
        """Set `coupled` and return the diagonal, from inverse curvatures of tails and heads."""
        self.coupled = (W * slopes)[: len(self.coupled)]
        along = (1 + 64 * EPS) * self.sums(W * slopes**2)  # or rounding would take the rest
        return self.joined(along + give, W)

    def target(self, mu: float, correction: float) -> Floats:
        s, m, count = self._s, self._m, self._count
        self._aim = aim = mu - correction * self._ds * self._dm
        self._pull = self._rest + self._of_sides(
            np.append(aim[:count], self._signs * aim[count:]) / s
        )
        moves = self._W * self._pull
        slacks = s[:count] + (aim[:count] - s[:count] * self._given) / m[:count]
        return self._missed + self.joined(self.sums(self._g * moves) + slacks, moves)

    def follow(self, targets: Floats, moves: Floats) -> tuple[float, float]:
        s, m, count, of_heads = self._s, self._m, self._count, moves[self.heads]
        dz = self._W * (self._pull + moves[self.tails] + self.of_entries(of_heads, 0.0) * self._g)
        ds, dm = np.empty((2, self.degree))
        dm[:count], ds[count:] = self._given - of_heads - m[:count], self._signs * dz[self._sides]
        ds[:count] = ((self._aim - s * dm) / m - s)[:count]
        dm[count:] = ((self._aim - m * ds) / s - m)[count:]
        self._dz, self._ds, self._dm = dz, ds, dm
        rate = float(np.maximum(-ds / s, -dm / m).max())
        reach = 1 / rate if rate > 0 else np.inf
        trusted = self._trusted(length := min(0.99 * reach, 1.0))
        return (reach, reach) if trusted == length else (trusted, trusted)

    def _trusted(self, length: float) -> float:
        """This length, halved until the atoms keep close enough to their quadratic model."""
        z, dz, gap = self._z, self._dz, self.gap()
        modelled, slopes = float((dz / self._W) @ dz), self._weights * dz
        for _ in range(_MOST_HALVINGS):
            met = float((self.terms.gradient(z + length * dz) - self._g) @ slopes)
            if length * met <= _UNMODELLED * length**2 * modelled + gap:
                break
            length /= 2
        return length

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        return max(float((self._s + primal * self._ds) @ (self._m + dual * self._dm)), 0.0)

    def move(self, primal: float, dual: float) -> None:
        self._s, self._m = self._s + primal * self._ds, self._m + dual * self._dm
        self._z = self._z + primal * self._dz

    def energy(self, dv: Floats, diagonal: Floats) -> float:
        dz = dv[self.tails]
        slacks = dv[self.heads] - self.sums(self._g * dz)
        return float((dz / self._W) @ dz + (slacks / self._give) @ slacks)

    def anchors(self) -> tuple[Floats, Floats]:
        z = self.terms.project(np.zeros(len(self._z)) + self.terms.shift / self.terms.scale)
        return self.joined(self.shift, z), np.zeros(self.size)

    def starting_diagonal(self, usual: Floats) -> Floats:
        self._give, self._W = usual[self.heads], usual[self.tails]
        return usual

    def raw_sides(self, values: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """The slacks and multipliers that would fit v and y, in the rows' units. A head's slack
        waits for a point inside the domain."""
        self._t, self._z = values[self.heads] - self.shift, values[self.tails]
        s = np.append(0 * self._t, self._signs * (self._z[self._sides] - self._edges))
        m = -np.append(multipliers[self.heads], self._signs * multipliers[self.tails][self._sides])
        return s * self._roots, m / self._roots

    def start(self, slacks: Floats, multipliers: Floats) -> None:
        s, self._m, count = slacks / self._roots, multipliers * self._roots, self._count
        self._z = z = self.terms.prox(self._z, self.of_entries(self._m[:count], 1.0) / self._units)
        z[self._sides] = self._edges + self._signs * np.minimum(s[count:], self._room / 2)
        s[count:] = self._signs * (z[self._sides] - self._edges)
        s[:count] = np.maximum(s[:count], np.abs(self._t - self.sums(self.terms.values(z))))
        self._s = s
