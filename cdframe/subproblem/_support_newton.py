"""A Newton step on the variables that are away from the kinks of g."""

from __future__ import annotations

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats
from cdframe.engine._bounded import bounded_step
from cdframe.linalg._definite_systems import conjugate_gradient, factorise
from cdframe.linalg._line_search import backtrack
from cdframe.objective._hessian import Hessian
from cdframe.objective._prox_gradient import STRETCH
from cdframe.objective._shape import SLOPE_NOISE, prox_jacobian, prox_slopes, smooth_interval
from cdframe.runtime._deadline import Budget
from cdframe.runtime._threads import aside


class Support:
    """The entries on which g is smooth at x, where it has the given subgradient.

    The steps return new values for `entries` that lower a quadratic plus g, if they find any.
    """

    def __init__(self, g: Terms, x: Floats, subgradient: Floats, step: Floats) -> None:
        self._g, self._steps, self._x = g, step, x
        self._v = x + g.repeat(step) * subgradient
        self._p = g.prox(self._v, step)
        self._slopes = prox_slopes(g, self._v, step, self._p)
        self._list(subgradient, np.zeros(g.size))

    def _list(self, subgradient: Floats, ahead: Floats) -> None:
        self.entries = entries = self._slopes.nonzero()[0]
        self._step, self._subgradient = self._g.repeat(self._steps)[entries], subgradient[entries]
        # Not zero for an admitted entry: how far from x its subgradient was found.
        self._subgradients, self._ahead = subgradient, ahead[entries]

    def admit(self, gradient: Floats, most: int) -> None:
        """Add up to so many entries that rest at a kink but are close to leaving it.

        A factored step frees them, to that side, as it finds them wanted.
        """
        g, step = self._g, self._steps
        if g.edges is not None or most < 1:
            return
        v = self._x - STRETCH * step * gradient
        p = g.prox(v, step)
        ahead = (p - self._x) * (self._slopes == 0)
        near = (ahead != 0).nonzero()[0]
        if len(near) > most:
            near = near[np.argpartition(ahead[near] ** 2 / step[near], -most)[-most:]]
        subgradient = self._subgradients.copy()
        self._v[near], self._p[near], subgradient[near] = v[near], p[near], ((v - p) / step)[near]
        self._slopes[near] = prox_slopes(g, v, step, p)[near]
        self._list(subgradient, ahead)

    def factored_step(self, hessian: Floats, gradient: Floats) -> Floats | None:
        curvature = _Curvature(self)
        system = curvature.added_to(hessian)
        free, ridge = (self._ahead == 0).nonzero()[0], 1e-14 if self._g.widest == 1 else 1e-9
        factor = factorise(system.take(free, 0).take(free, 1), 1 / self._step[free], ridge)
        if factor is None:
            return None
        residual = gradient + self._subgradient - curvature.times(self._ahead)
        lower, upper = self._interval(residual)
        lower[self._ahead > 0], upper[self._ahead < 0] = 0, 0
        pivots, ridges = max(50, int(2e7 / system.size)), ridge / self._step
        direction = bounded_step(system, residual, lower, upper, free, factor, ridges, pivots)
        return self._search(direction, (lower, upper), hessian, gradient)

    def iterative_step(
        self, hessian: Hessian, gradient: Floats, fall: float, budget: Budget
    ) -> Floats | None:
        if self._g.widest > 1 and len(self.entries) * min(self._g.widest, len(self.entries)) > 1e7:
            return None
        curvature, residual = _Curvature(self), gradient + self._subgradient
        diagonal = hessian.diagonal + curvature.diagonal()
        diagonal = np.where(diagonal > 0, diagonal, 1 / self._step)
        direction = conjugate_gradient(
            lambda d: hessian @ d + curvature.times(d),
            lambda r: r / diagonal,
            -residual,
            fall,
            hessian.cost,
            budget,
        )
        return self._search(direction, self._interval(residual), hessian, gradient)

    def _interval(self, residual: Floats) -> tuple[Floats, Floats]:
        if self._g.edges is not None:
            return np.full(len(residual), -np.inf), np.full(len(residual), np.inf)
        x = self._x[self.entries]
        reach = 1e15 * (np.abs(x) + self._step * np.abs(residual))
        return smooth_interval(self._g.take(self.entries), x, self._step, reach)

    def _search(
        self,
        direction: Floats,
        interval: tuple[Floats, Floats],
        hessian: Floats | Hessian,
        gradient: Floats,
    ) -> Floats | None:
        g, entries, before = self._g, self.entries, self._g.values(self._x)
        rounding = 8 * EPS * np.abs(before).sum()

        def attempt(length: float) -> Floats | None:
            x = self._x.copy()
            x[entries] += (length * direction).clip(*interval)
            x = g.project(x)
            d = (x - self._x)[entries]
            smooth = gradient @ d + d @ (hessian @ d) / 2
            change = smooth + (g.values(x) - before).sum()
            # Near the end the fall is lost in the rounding of g, and its linearisation decides.
            if change < -rounding or (change <= rounding and smooth + self._subgradient @ d < 0):
                return x[entries]
            return None

        return backtrack(attempt, 12)


def _faint_curvature(s: Support) -> Floats:
    """step times the curvature of an elementwise g, where the step is too short to show it."""
    stretch = 2.0**22
    g, step = s._g.take(s.entries), stretch * s._step
    v = s._x[s.entries] + step * s._subgradient
    probe = v * 2.0**-24  # outward, where no kink is near
    slopes = (g.prox(v + probe, step) - g.prox(v, step)) / probe
    shown = (slopes > 0.01) & (slopes < 1 - SLOPE_NOISE)
    return np.where(shown, (1 / slopes - 1) / stretch, 0.0)


class _Curvature:
    """The Hessian of g on the support: (J^-1 - I) / step for the derivative J of the prox."""

    def __init__(self, support: Support) -> None:
        s = support
        self._jacobian = prox_jacobian(s._g, s._v, s._steps, s._p, s._slopes)
        _, self._block, self._rank, blocks = self._jacobian
        if blocks.shape[1] == 1:
            self._blocks = 1 / np.maximum(blocks, 1e-9) - 1
            if s._g.widest == 1 and not s._g.atoms.traits & {"homogeneous", "indicator"}:
                faint = _faint_curvature(s)[:, None, None]
                self._blocks = np.where(blocks == 1, faint, self._blocks)
        else:
            # The shift gives a large finite curvature to directions in which x cannot move.
            shift, identity = 1e-6, np.eye(blocks.shape[1])
            seconds = 2e-10 * blocks.size * len(identity)
            inverses = aside(lambda: np.linalg.inv(blocks + shift * identity), seconds)
            self._blocks = (1 + shift) * inverses - identity
        self._blocks[self._block, self._rank] /= s._step[:, None]

    def diagonal(self) -> Floats:
        return self._blocks[self._block, self._rank, self._rank]

    def times(self, d: Floats) -> Floats:
        if self._blocks.shape[1] == 1:
            return self._blocks.ravel() * d
        padded = np.zeros(self._blocks.shape[:2])
        padded[self._block, self._rank] = d
        product: Floats = np.einsum("kij,kj->ki", self._blocks, padded)[self._block, self._rank]
        return product

    def added_to(self, hessian: Floats) -> Floats:
        if not self._blocks.any():
            return hessian
        system = hessian.copy()
        values, rows, columns = self._jacobian._replace(blocks=self._blocks).triplets()
        system[rows, columns] += values
        return system
