"""The Newton step of an interior-point method, for rows of all shapes."""

from __future__ import annotations

from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats
from cdframe.interior._cones import Cones
from cdframe.interior._corners import Corners
from cdframe.interior._smooth_rows import SmoothRows
from cdframe.interior._stacked import Stacked
from cdframe.linalg._kkt import Coupling, Kkt
from cdframe.linalg._line_search import slope_root
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._costs import PRODUCT_OVERHEAD

_STEP_ACCURACY = 1e-2  # of a subproblem, in squares, beside the step's own size
_WHOLE = 0.1  # a step this near to its full length has kept to its linear model
_CG_STEPS, _CG_FALL = 50, 1e-10
_LONGEST_STEP = 1e12
_USUAL_SOLVES = 3


class Step(NamedTuple):
    dx: Floats
    dy: Floats
    factorisations: int = 1


class NewtonSystem:
    """Corners and cones are linearised, with a `target` for dv − D dy. Curved rows are not: a
    step solves a convex subproblem in them, by semismooth Newton steps as in QPALM. Without those
    it is the usual one linear solve."""

    def __init__(self, stacked: Stacked, clock: WorkClock) -> None:
        self._stacked, self._clock, cones = stacked, clock, stacked.cones
        self._coupled: list[Cones | SmoothRows] = [*([cones] if cones else []), *stacked.smooth]
        conic: list[Corners | Cones | SmoothRows] = [stacked.corners, *self._coupled]
        curved = [*stacked.smoothed, *stacked.curved]
        edges = list(accumulate((rows.size for rows in (*conic, *curved)), initial=0))
        places = [slice(*pair) for pair in pairwise(edges)]
        self.conic = list(zip(conic, places, strict=False))
        self.curved = list(zip(curved, places[len(conic) :], strict=True))
        self.degree = sum(rows.degree for rows in conic)
        given = list(zip(stacked.curved, places[len(places) - len(stacked.curved) :], strict=True))
        self.enveloped = [(rows, place) for rows, place in given if rows.envelope]
        self._wide = [(rows, place) for rows, place in given if not rows.exact]
        self._split, couplings = edges[len(conic)], [Coupling.none()]
        for rows, first in zip((*self._coupled, *curved), edges[1:], strict=False):
            couplings.append(rows.coupling(first, edges[-1]))
        coupling = Coupling(*map(np.concatenate, zip(*couplings, strict=True)))
        units = np.append(stacked.units, 1 / stacked.row_units)
        self.kkt = Kkt(stacked.Q_above, stacked.entries, units, stacked.size, coupling, clock)
        self._diagonal = np.ones(len(units) + len(coupling.signs))
        self.D = self._diagonal[stacked.size : len(units)]
        self.linear = all(rows.linear for rows in curved)
        factor, wide = self.kkt.factor, [rows for rows, _ in self._wide]
        # The work of a factorisation with its solves: that which they do not count, and all.
        self._uncounted = sum(rows.cost for rows in curved if not rows.linear)
        self._uncounted += _CG_STEPS * sum(
            3 * rows.pass_cost + 5 * PRODUCT_OVERHEAD for rows in wide
        )
        solves = _USUAL_SOLVES + _CG_STEPS * bool(wide)
        self.cost = factor.cost + solves * factor.solving + self._uncounted

    def at(self, x: Floats, y: Floats) -> None:
        """Move to this pair. The curved rows take their own gradients as multipliers."""
        stacked = self._stacked
        self.v, self.y = stacked.M.matvec(x), y.copy()
        for rows, place in self.curved:
            self.y[place] = rows.gradient(self.v[place])
        self.gradient = stacked.Q_times(x) + stacked.q
        self.residual = self.gradient + stacked.M.rmatvec(self.y)

    def factorise(self, D: list[Floats], primal: float, dual: float) -> bool:
        """With a diagonal for the corners and one for the cones, and these regularisations.

        False if the time has run out.
        """
        stacked, split = self._stacked, self._split
        self.D[:split] = np.concatenate(D) + dual / stacked.row_units[:split]
        self._proximal = primal * stacked.units
        self._diagonal[: stacked.size] = stacked.Q_diagonal + self._proximal
        return self._factorise(self.v, self.y)

    def _factorise(self, v: Floats, y: Floats) -> bool:
        for rows, place in self.curved:
            self.D[place] = rows.linearise(v[place], y[place])
        parts = [rows.coupled for rows in self._coupled] + [rows.coupled for rows, _ in self.curved]
        coupled = np.concatenate([np.zeros(0), *parts])
        self._clock.charge(self._uncounted)
        return self.kkt.factorise(self._diagonal, coupled)

    def solve(self, residual: Floats, target: Floats, refined: bool = True) -> Step:
        """The step for this dual residual, with the curved rows linearised too."""
        size, rest = len(residual), np.zeros(len(self.D) - len(target))
        both = self.kkt.solve(-residual, target, rest, refined=refined)
        return Step(both[:size], both[size:])

    def step(self, target: Floats, noticeable: float, limit: int) -> Step:
        """In at most `limit` factorisations. An error below what is `noticeable` does not count."""
        change = self.solve(self.residual, target)
        if self.linear:
            return change
        stacked, start = self._stacked, self.y
        dx, y, v, residual, count = np.zeros(stacked.size), start.copy(), self.v, self.residual, 1
        while True:
            change = self._with_wide_blocks(change)
            dv = stacked.M.matvec(change.dx)
            length, curvature = self._search(v, y, change, dv)
            dx, v, y = dx + length * change.dx, v + length * dv, y + length * change.dy
            predicted = y.copy()
            for rows, place in self.curved:
                y[place] = rows.gradient(v[place])
            residual = self.residual + stacked.Q_times(dx) + self._proximal * dx
            residual += stacked.M.rmatvec(y - start)
            target = (1 - length) * target
            if count == 1:
                noticeable += length * length * curvature
            change = self.solve(residual, target, refined=False)
            if self._size_of(change) <= _STEP_ACCURACY * noticeable:
                # These multipliers are exact, where a large penalty magnifies the error of x.
                return Step(dx, (predicted if abs(length - 1) < _WHOLE else y) - start, count)
            if count >= limit or not length > 0 or not self._factorise(v, y):
                return Step(dx, y - start, count)
            change, count = self.solve(residual, target), count + 1

    def newton_step(self) -> tuple[Step, float]:
        """Where all rows are curved: the step, and its squared length in the Hessian's norm."""
        step = self._with_wide_blocks(self.solve(self.residual, np.zeros(0)))
        return step, self._size_of(step)

    def best_length(self, step: Step) -> float:
        return self._search(self.v, self.y, step, self._stacked.M.matvec(step.dx))[0]

    def _size_of(self, change: Step) -> float:
        """d'H d, for the whole subproblem's Hessian."""
        dv = self._stacked.M.matvec(change.dx)
        split = self._split
        return self._linear_curvature(change.dx, dv) + float(dv[split:] @ change.dy[split:])

    def _linear_curvature(self, dx: Floats, dv: Floats) -> float:
        total = float((self._stacked.Q_times(dx) + self._proximal * dx) @ dx)
        return total + sum(rows.energy(dv[place], self.D[place]) for rows, place in self.conic)

    def _search(self, v: Floats, y: Floats, change: Step, dv: Floats) -> tuple[float, float]:
        """The length at which the subproblem is least, and the curved rows' share of d'H d."""
        split, linear = self._split, self._linear_curvature(change.dx, dv)
        curved = max(float(dv[split:] @ change.dy[split:]), 0.0)

        def slope(length: float) -> float:
            total = (length - 1) * linear - curved
            for rows, place in self.curved:
                there = rows.gradient(v[place] + length * dv[place])
                total += float((there - y[place]) @ dv[place])
            return total

        return (
            slope_root(slope, -linear - curved, _LONGEST_STEP) if linear + curved > 0 else 0.0
        ), curved

    def _with_wide_blocks(self, first: Step) -> Step:
        """Conjugate gradients from this step, for what the factor lacks of their Hessians."""
        if not (wide := self._wide):
            return first
        M, solve = self._stacked.M, partial(self.solve, target=np.zeros(0), refined=False)

        def excess(dx: Floats) -> Floats:
            dv, dy = M.matvec(dx), np.zeros(len(self.D))
            for rows, place in wide:
                dy[place] = rows.excess(dv[place])
            return dy

        dx, dy = first.dx, first.dy + (extra := excess(first.dx))
        residual, size, enough = M.rmatvec(extra), np.inf, _CG_FALL * abs(self._size_of(first))
        # The direction, with its step in y and its product with the factorised part.
        px, py, product = 0 * dx, 0 * dy, 0 * dx
        for _ in range(_CG_STEPS):
            zx, zy, _ = solve(residual)
            size, beta = (new := -float(residual @ zx)), new / size
            if not size > enough or self._clock.expired:
                break
            px, py, product = zx + beta * px, zy + beta * py, beta * product - residual
            image = product + M.rmatvec(extra := excess(px))
            if not (curvature := float(px @ image)) > 0:
                break
            length = size / curvature
            dx, dy, residual = (
                dx + length * px,
                dy + length * (py + extra),
                residual + length * image,
            )
        return Step(dx, dy)
