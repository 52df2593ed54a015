"""Mehrotra's predictor and corrector (1992), as a regularised primal-dual iteration.

Each step is a proximal one in x and in y (Friedlander and Orban, 2012), so that the Newton system
is quasi-definite whatever the ranks. Where there is no solution, the steps tend to a certificate.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats, Mask
from cdframe.certify._tolerances import LAST_DIGITS
from cdframe.interior._newton_system import NewtonSystem, Step
from cdframe.interior._stacked import Stacked

_TO_BOUNDARY = 0.995
_STARTING_STEPS = 3  # on curved rows
_CENTRED = 0.01  # of what the envelopes' multipliers have moved: the least gap to aim at

# The proximal weights, in the units of the variables and rows. Each is as large as it can be while
# it changes the objective by a harmless share of the gap, since that keeps the factor accurate.
_FIRST_WEIGHT, _FIRST_CURVED_WEIGHT = 1e-9, 1e-4
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-18, 1e-6
_WEIGHT_FALL, _WEIGHT_RISE = 0.03, 3.0
_HARMLESS = 0.01
_INACCURATE = 1e-4  # the relative residual of a solve, from which both weights rise in any case
_TRUSTED_UNITS = 100  # the factor up to which the start may contradict the ratio of the units

# The envelopes' penalty, in the same units. Multipliers carry the rounding of x times the penalty,
# so beyond the usual it rises only for those that hardly settle.
_FIRST_PENALTY, _USUAL_PENALTY, _MOST_PENALTY = 3.0, 1e6, 1e14
_SETTLING, _HARDLY_SETTLING = 0.03, 0.5
_EASY, _HARD = 3, 10  # factorisations in a step


class Iteration:
    """Holds the pair `x`, `y`. `unsettled` is what the envelopes' multipliers have last moved, in
    the units of the objective."""

    def __init__(self, stacked: Stacked, system: NewtonSystem, x: Floats) -> None:
        self._stacked, self._system = stacked, system
        self._degree, self._enveloped = system.degree, system.enveloped
        self._primal = _FIRST_WEIGHT if system.linear else _FIRST_CURVED_WEIGHT
        self._dual, self._ratio = _FIRST_WEIGHT, 1.0
        self._penalty, self.unsettled = _FIRST_PENALTY, 0.0
        self.x, self.y = np.append(x, np.zeros(stacked.size - len(x))), np.zeros(len(system.D))
        if system.conic[-1][0].size:
            self._fit()
            self._move_inside()

    @property
    def weights(self) -> tuple[float, float]:
        return self._primal * self._ratio, self._dual / self._ratio

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        """Of the corners and cones, after steps of these lengths."""
        return sum(rows.gap(primal, dual) for rows, _ in self._system.conic)

    def _fit(self) -> None:
        """Start from the pair that is nearest to the corners, in least squares."""
        system, conic = self._system, self._system.conic
        anchors = zip(*(rows.anchors() for rows, _ in conic), strict=True)
        values, multipliers = map(np.concatenate, anchors)
        self.y[: len(values)] = multipliers
        self._centre()
        D = [rows.starting_diagonal(1 / self._stacked.row_units[place]) for rows, place in conic]
        if not system.factorise(D, *self.weights):
            return
        target = values - system.v[: len(values)]
        if system.linear:  # one after the other, so that neither depends on the ratio of the units
            x = self.x + system.solve(0 * system.residual, target).dx
            system.at(x, self.y)
            y = system.y + system.solve(system.residual, 0 * target).dy
        else:
            step = system.step(target, 0.0, _STARTING_STEPS)
            x, y = self.x + step.dx, system.y + step.dy
        if np.isfinite(x).all() and np.isfinite(y).all():
            self.x, self.y = x, y

    def _move_inside(self) -> None:
        corners, conic, v = (
            self._stacked.corners,
            self._system.conic,
            self._stacked.M.matvec(self.x),
        )
        sides = [rows.raw_sides(v[place], self.y[place]) for rows, place in conic]
        s, z = map(np.concatenate, zip(*sides, strict=True))
        of_cones = np.zeros(len(s) - corners.degree, np.bool_)
        near, dual = (
            ~np.append(corners.distant(), of_cones),
            np.append(corners.dual_sides(), of_cones),
        )
        if (near := near | (s <= 0)).any():
            s, z = _well_inside(s, z, near)
            ratio = float(np.where(dual, s, z)[near].sum() / np.where(dual, z, s)[near].sum())
            if 0 < ratio < math.inf:
                self._ratio = ratio / min(max(ratio, 1 / _TRUSTED_UNITS), _TRUSTED_UNITS)
        else:
            z = 1 / s
        for rows, _ in conic:
            rows.start(s[: rows.degree], z[: rows.degree])
            s, z = s[rows.degree :], z[rows.degree :]

    def _centre(self) -> None:
        for rows, place in self._enveloped:
            rows.centre(self.y[place], self._penalty)
        self._system.at(self.x, self.y)

    def advance(self, limit: int, multipliers_lag: bool) -> Step | None:
        """In at most `limit` factorisations. None if that fails, or the time runs out.

        `multipliers_lag` tells whether they, and not x, kept the last check from passing.
        """
        system, gap = self._system, self.gap()
        self._centre()
        D = [rows.linearise(system.v[place], system.y[place]) for rows, place in system.conic]
        if (self._degree and not gap > 0) or not system.factorise(D, *self.weights):
            return None
        target = self._target(*self._predict(gap)) if self._degree else self._target(0.0, 0.0)
        step = system.step(target, gap + self._energy(system.y - self.y), limit)
        primal, dual = self._follow(target, step, _TO_BOUNDARY)
        step = step._replace(dy=system.y + step.dy - self.y)
        if not math.isfinite(float(step.dx @ step.dx + step.dy @ step.dy) + self.gap(primal, dual)):
            return None
        for rows, _ in system.conic:
            rows.move(primal, dual)
        self.x, self.y = self.x + primal * step.dx, self.y + dual * step.dy
        self._adapt_weights(step, _HARMLESS * (gap + self.unsettled))
        if self._enveloped:
            self._adapt_penalty(step, multipliers_lag)
        return step

    def _predict(self, gap: float) -> tuple[float, float]:
        """The product of slack and multiplier to aim at, and the correction's share."""
        system, target = self._system, self._target(0.0, 0.0)
        primal, dual = self._follow(target, system.solve(system.residual, target, False), 1.0)
        aim = max(gap * min(self.gap(primal, dual) / gap, 1.0) ** 3, _CENTRED * self.unsettled)
        # The linear model of an envelope can be wild beyond the part of the step that is feasible.
        return min(aim, gap) / self._degree, 1.0 if system.linear else primal * dual

    def _target(self, mu: float, correction: float) -> Floats:
        return np.concatenate([rows.target(mu, correction) for rows, _ in self._system.conic])

    def _follow(self, target: Floats, step: Step, share: float) -> tuple[float, float]:
        """The primal and the dual length, which go at most this share of the way to a bound."""
        reaches = [rows.follow(target[place], step.dy[place]) for rows, place in self._system.conic]
        primal, dual = (min(share * min(own), 1.0) for own in zip(*reaches, strict=True))
        apart = self._system.linear and not self._stacked.smooth
        return (primal, dual) if apart else (min(primal, dual),) * 2

    def _energy(self, dy: Floats) -> float:
        squares = (float(dy[place] @ (dy[place] / rows.units)) for rows, place in self._enveloped)
        return sum(squares) / self._penalty

    def _adapt_weights(self, step: Step, harmless: float) -> None:
        stacked, (primal, dual) = self._stacked, self.weights
        inaccurate = self._system.kkt.factor.error > _INACCURATE

        def adapted(weight: float, effect: float) -> float:
            rises = inaccurate or _WEIGHT_RISE * effect <= harmless
            factor = _WEIGHT_RISE if rises else max(harmless / effect, _WEIGHT_FALL)
            return min(max(weight * factor, _LEAST_WEIGHT), max(weight, _MOST_WEIGHT))

        of_x = primal * float(np.abs(step.dx * self.x) @ stacked.units)
        of_y = dual * float(np.abs(step.dy) @ np.abs(self.y / stacked.row_units))
        self._primal, self._dual = adapted(self._primal, of_x), adapted(self._dual, of_y)

    def _adapt_penalty(self, step: Step, multipliers_lag: bool) -> None:
        last, self.unsettled = self.unsettled, self._energy(step.dy)
        usual, count = self._penalty < _USUAL_PENALTY, step.factorisations
        slow = self.unsettled > (_SETTLING if usual else _HARDLY_SETTLING) * last
        if not (usual or multipliers_lag):
            self._penalty /= 3
        elif slow and count <= _HARD and self._penalty < _MOST_PENALTY:
            self._penalty *= 10 if count <= _EASY else 3


def _well_inside(s: Floats, z: Floats, near: Mask) -> tuple[Floats, Floats]:
    """Mehrotra's shifts of the slacks and multipliers. Only the `near` sides set their scale."""
    reach = float(np.abs(s[near]).max()) or float(np.abs(z).max()) or 1.0
    z = np.where(near, z, 0.0)
    s, z = s + max(-1.5 * float(s.min()), 0), z + max(-1.5 * float(z.min()), 0)
    # Multipliers that are only rounding count as zero. A few slacks can be huge, hence the median.
    if z.max() <= LAST_DIGITS * np.median(s[near]) or not float(s[near] @ z[near]) > 0:
        s, z = s + reach, z + reach
    product = float(s[near] @ z[near])
    s, z = s + product / 2 / z[near].sum(), z + product / 2 / s[near].sum()
    return s, np.where(near, z, float(s[near] @ z[near]) / near.sum() / s)
