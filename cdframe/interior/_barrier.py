"""The barrier method (Fiacco and McCormick, 1968), within a proximal method of multipliers.

It takes several times the steps of Mehrotra's. But each has a line search on one convex function,
so that it cannot jam, and a wrong guess of a unit costs only a few steps more.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.interior._newton_system import NewtonSystem, Step
from cdframe.interior._smoothed import Smoothed, all_curved
from cdframe.interior._stacked import Stacked
from cdframe.interior._units import Sizes
from cdframe.runtime._clock import WorkClock

_CENTRAL = 0.3  # the squared Newton decrement, over mu, at which a point is on the path
_STRIDE = 10.0  # the factor by which mu falls, or a radius grows
_SETTLED = 30  # times the barrier's own gap, by which the multipliers may move while mu falls
_INACCURATE = 1e-2  # the relative residual of a solve whose step is not taken
_MOST_CENTRING_STEPS = 40  # beyond which rounding, and not distance, keeps a point off the path
_SIZE_SHARE = 0.2  # of an entry of y, to which its size is raised
_LEAST_GIVE, _MOST_PENALTY = 1e-14, 1e8  # relative: of a barrier's envelope, and of any other


class Barrier:
    """Holds the pair `x`, `y`, as `Iteration` does.

    The term mu/2 · |x / radii|² gives every subproblem a solution. The barrier alone cannot push x
    beyond sqrt(degree) radii, so an entry that lies further out needs a larger one.
    """

    def __init__(self, given: Stacked, degree: int, objective: float, clock: WorkClock) -> None:
        """`degree` counts the barrier's logarithms, and `objective` is the least size of that."""
        sizes, self._degree = Sizes.of(given, objective), max(degree, 1)
        self._mu = self._objective = sizes.objective
        self._radii, self._y_sizes = _STRIDE * sizes.variables, sizes.objective / sizes.rows
        self.stacked = all_curved(given, self._mu / self._radii**2, self._y_sizes / sizes.rows)
        self.system = NewtonSystem(self.stacked, clock)
        self.x, self.y = np.zeros(given.size), np.zeros(len(sizes.rows))
        self.unsettled, self._centred, self._least_give = 0.0, False, _LEAST_GIVE
        self._recentre()

    def gap(self) -> float:
        return self._mu * (self._degree + float(np.sum((self.x / self._radii) ** 2)))

    def _recentre(self) -> None:
        self._centres, weight, self._steps = self.y, self._mu / self._objective, 0
        self._y_sizes = np.maximum(self._y_sizes, _SIZE_SHARE * np.abs(self.y))
        self.stacked.units = self._objective / self._radii**2
        self._give = max(weight, self._least_give) * self._objective / self._y_sizes**2
        self._penalised = np.zeros(len(self.y))
        for rows, place in self.system.curved:
            if isinstance(rows, Smoothed):
                rows.centre(self.y[place], self._mu, self._give[place])
                self._penalised[place] = 1
        for rows, place in self.system.enveloped:
            rows.units = self._y_sizes[place] ** 2 / self._objective
            rows.centre(self.y[place], min(1 / weight, _MOST_PENALTY))
            self._penalised[place] = 1

    def _next_subproblem(self) -> None:
        held = np.abs(self.x) > 2 * math.sqrt(self._degree) * self._radii
        if held.any():
            self._radii = np.where(
                held, np.maximum(_STRIDE * self._radii, np.abs(self.x)), self._radii
            )
            self._mu *= _STRIDE
        elif self.unsettled <= _SETTLED * self.gap():
            self._mu /= _STRIDE
        self._recentre()

    def advance(self, limit: int, multipliers_lag: bool) -> Step | None:
        """To the next point of the path, or as far as `limit` factorisations go."""
        system, x, y = self.system, self.x, self.y
        if self._centred:
            self._next_subproblem()
        count, self._centred = 0, False
        while count < limit and not self._centred:
            count, weight = count + 1, self._mu / self._objective
            system.at(self.x, self.y)
            system.residual += weight * self.stacked.units * self.x
            if not system.factorise([np.zeros(0)], weight, 0.0):
                return None
            step, decrement = system.newton_step()
            self._steps += 1
            accurate = decrement >= 0 and system.kkt.factor.error <= _INACCURATE
            if not accurate or self._steps > _MOST_CENTRING_STEPS:  # the envelopes are too stiff
                self._least_give = _STRIDE**2 * max(weight, self._least_give)
                if self._least_give > 1:
                    return None
                self.x, self.y = x, y
                self._recentre()
                continue
            self._centred = decrement <= _CENTRAL * self._mu
            length = 1.0 if self._centred else system.best_length(step)
            if not length > 0:
                return None
            self.x, self.y = self.x + length * step.dx, system.y + self._centred * step.dy
        moves = (self.y - self._centres) * self._penalised
        self.unsettled = float(moves @ (self._give * moves))
        return Step(self.x - x, self.y - y, count)
