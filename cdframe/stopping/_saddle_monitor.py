"""Decides, for every method, whether a pair (x, y) solves a problem with h."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certificates import _smoothed_gap
from cdframe.certificates._dual_bound import dual_bound
from cdframe.certificates._gap_scale import cancellation, gap_scale, term_size
from cdframe.certificates._infeasibility import is_infeasible
from cdframe.certificates._newton_step import LENGTHS, preconditioner_cost, refined_newton_step
from cdframe.certificates._recession import Drift, is_unbounded
from cdframe.certificates._residuals import dual_error, primal_error
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss, LossValue
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.objective._scaling import Scaling, natural_sizes
from cdframe.objective._shape import norms
from cdframe.objective._start import default_point, starting_scale
from cdframe.results._result import Status
from cdframe.runtime._deadline import Budget
from cdframe.stopping._run import Checkpoint, Run

_LEEWAY = 10.0


class Errors(NamedTuple):
    """Relative errors. `dual` is zero when the gap is a true bound."""

    gap: float
    primal: float
    dual: float


def _relative(gap: float, unit: float) -> float:
    return 0.0 if gap == 0 else gap / unit if 0 < unit < math.inf else math.inf


class SaddleMonitor:
    """With p the point of h's domain nearest to z = Ah x, the objective takes h at p. Its excess
    over the dual value is the gap without h, for the gradient that includes Ah'y, plus

        h(p) + h*(y) - <y, p>  +  <y, p - z>.

    The last term can be negative, so it is counted by its magnitude: that is also, to first order,
    how far the violation can put the objective below the optimum.
    """

    def __init__(
        self,
        problem: Composite,
        h: Mapped,
        scaling: Scaling,
        run: Run,
        start_scale: float,
        smoothed: bool = False,
    ) -> None:
        self._problem, self._h, self._scaling, self._run = problem, h, scaling, run
        self._lagrangian = replace(
            problem, losses=(*problem.losses, Loss(h.matrix, h.terms, None, None))
        )
        self._scale, self._smoothed = start_scale, smoothed
        self._curvature = scaling.penalty * h.terms.repeat(scaling.rows)
        self._x_drift, self._y_drift = Drift(), Drift()
        self._x_size = 0.0  # the largest scaled size so far, which gives a zero x its scale
        self._first_size: float | None = None
        self._h_gap = math.inf
        # A wild start must not set these scales far above what the data give, where they give any.
        default = default_point(problem)
        slopes, distances = natural_sizes(problem, h, default, scaling.rows, scaling.columns)
        self._most_x = _LEEWAY * distances / math.sqrt(problem.g.size) or math.inf
        self._most_size = _LEEWAY * slopes * distances or (start_scale or math.inf)

    def admissible(self, point: Point, y: Floats | None) -> Floats:
        """y, or zero, moved into the domain of h*."""
        terms = self._h.terms
        z = terms.project(self._h.matrix.matvec(point.x))
        y = np.zeros(terms.size) if y is None else y
        near, gaps = terms.fenchel_young(z, y)
        if np.isfinite(gaps).all():
            return near
        # At the edge of an open domain no y has a finite gap; a dual step gives one inside.
        steps = self._scaling.penalty * self._scaling.rows
        return terms.prox(y + self._curvature * z, steps, conjugate=True)

    def check(self, point: Point, y: Floats) -> ProxGradient:
        """Check the pair, and return the prox_gradient of the Lagrangian's gradient."""
        run, terms, z = self._run, self._h.terms, self._h.matrix.matvec(point.x)
        p = terms.project(z)
        loss_value = LossValue(p, terms.value(p), y, self._curvature)
        whole = point._replace(
            loss_values=(*point.loss_values, loss_value), smooth=point.smooth + loss_value.value
        )
        prox_gradient = ProxGradient(self._lagrangian, whole)
        run.clock.charge(4 * self._lagrangian.pass_cost)
        objective, violation = whole.objective, z - p
        infeasibility = float(np.linalg.norm(violation))

        columns = self._problem.g.repeat(self._scaling.columns)
        x_size = math.sqrt(float((point.x / columns) @ point.x) / len(columns))
        self._x_size = max(self._x_size, min(x_size, self._most_x))
        typical = max(x_size, 1e-4 * self._x_size) * np.sqrt(columns)
        primal = primal_error(self._h, point.x, z, violation, typical)
        coupling = float(np.abs(y) @ np.abs(p))
        size = term_size(self._lagrangian, whole) + coupling
        if not self._first_size:
            first = starting_scale(self._lagrangian, whole) + coupling
            self._first_size = min(first, self._most_size) if math.isfinite(first) else 0.0
        unit = gap_scale(objective, size, max(self._scale, self._first_size), run.tol)
        gap, dual, bounded = self._gap(prox_gradient, y, violation, run.tol * unit)
        gap = (
            math.inf
            if math.isnan(gap)
            else gap
            + cancellation(self._problem, point, prox_gradient.entries, run.tol * unit / 10)
        )
        if not bounded and max(_relative(gap, unit), primal, dual) <= run.tol:
            newton_probe = self._newton_probe(point, y, prox_gradient.pieces, typical)
            gap = max(gap, objective - newton_probe)
        self.errors = Errors(_relative(gap, unit), primal, dual)
        error = max(self.errors)
        # What only better multipliers can mend, as against a better x for the present ones.
        self.coupling_error = max(primal, _relative(self._h_gap, unit))

        status = None
        if (
            math.isnan(objective + prox_gradient.violation + infeasibility)
            or np.isinf(point.x).any()
        ):
            status, error = Status.NUMERICAL_ERROR, math.inf
        elif run.tol > 0 and error <= run.tol:
            status = Status.OPTIMAL
        elif primal > 0 and self._infeasible(point.x, y):
            status, objective, gap, bounded = Status.INFEASIBLE, math.inf, math.inf, False
        elif not bounded and self._unbounded(point.x):
            status, objective, gap, bounded = Status.UNBOUNDED, -math.inf, math.inf, False
        smoothed = math.nan
        if self._smoothed:
            smoothed = _smoothed_gap.primal_part(prox_gradient) + _smoothed_gap.dual_part(
                self._h, z, y
            )
        checkpoint = Checkpoint(
            point.x, y, objective, gap, bounded, infeasibility, error, status, smoothed
        )
        run.report(checkpoint, error)
        return prox_gradient

    def _gap(
        self, prox_gradient: ProxGradient, y: Floats, violation: Floats, threshold: float
    ) -> tuple[float, float, bool]:
        """The gap, the relative dual residual, and whether the gap is a true bound."""
        terms, p = self._h.terms, prox_gradient.point.loss_values[-1].z
        near, gaps = terms.fenchel_young(p, y)
        stray = norms(terms, y - near)
        if (stray > 1e-9 * (norms(terms, y) + 1e-3 * np.abs(y).max())).any():
            return math.inf, math.inf, False
        own, cost = float(np.maximum(gaps, 0).sum()), float(np.abs(y) @ np.abs(violation))
        self._h_gap = own + cost
        bound = dual_bound(prox_gradient)
        proven = bound.gap + bound.scale * cost + (own if bound.scale == 1 else 0.0)
        if proven <= threshold:
            return proven, 0.0, True
        estimate, dual = dual_error(prox_gradient, self._scaling.columns)
        estimate += own + cost
        # Where the bound is nearly as good as the estimate, it is worth waiting for.
        if proven <= 100 * estimate and bound.scale > 0:
            return proven, 0.0, True
        return estimate, dual, False

    def _newton_probe(self, point: Point, y: Floats, pieces: Indices, typical: Floats) -> float:
        """The least objective, of feasible points, along a Newton step; if that step is cheap.

        Small residuals can hide a large gain where columns are nearly dependent.
        """
        problem, h, clock = self._problem, self._h, self._run.clock
        loss = Loss.augmenting(h, self._scaling.penalty * self._scaling.rows, y)
        augmented = replace(problem, losses=(*problem.losses, loss))
        entries, allowance = problem.g.entries(pieces), 1e7 + clock.work / 10
        if len(entries) < 2 or preconditioner_cost(augmented, entries) > allowance:
            return math.inf
        own = Restriction(augmented, augmented.at(point.x), pieces)
        gradient, budget = own.problem.gradient(own.start), Budget(clock, allowance)
        step, _ = refined_newton_step(own.problem, own.start, gradient, 0.0, budget)
        least = math.inf
        for length in LENGTHS if step.any() else ():
            trial = own.lift(own.problem.g.project(own.start.x + length * step))
            z = h.matrix.matvec(trial.x)
            p = h.terms.project(z)
            value = trial.objective - trial.loss_values[-1].value + h.terms.value(p)
            value += 10 * float(np.abs(y) @ np.abs(z - p))
            value += cancellation(augmented, trial, entries, 0.0)
            if value < least and primal_error(h, point.x, z, z - p, typical) <= self._run.tol:
                least = value
        return least

    def _infeasible(self, x: Floats, y: Floats) -> bool:
        direction = self._y_drift.direction(y / np.sqrt(self._curvature))
        if direction is None:
            return False
        return is_infeasible(self._problem.g, self._h, x, direction, np.sqrt(self._curvature))

    def _unbounded(self, x: Floats) -> bool:
        direction = self._x_drift.direction(x)
        return direction is not None and is_unbounded(self._problem, (self._h,), x, direction)
