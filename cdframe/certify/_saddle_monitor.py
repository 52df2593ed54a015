"""Checks the pairs (x, y) of a problem with h: measure, probe if in doubt, and report."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats, Indices
from cdframe.certify._exact_product import with_exact_Q
from cdframe.certify._exact_zeros import near_zeros
from cdframe.certify._gap_scale import Accuracy
from cdframe.certify._infeasibility import farkas_certificate
from cdframe.certify._measures import Measures
from cdframe.certify._newton_probe import lower_feasible_objective
from cdframe.certify._recession import Drift, is_unbounded
from cdframe.certify._residuals import primal_residual, row_roundoff
from cdframe.certify._restoration import Corrector, corrected, is_feasible, restore_feasibility
from cdframe.certify._run import DEFAULT_TOL, Checkpoint, Run
from cdframe.certify._saddle_gap import saddle_gap
from cdframe.certify._smoothed_gap import dual_part, primal_part
from cdframe.certify._status import decide, is_optimal, relative_error, reported_gap
from cdframe.certify._tolerances import (
    FADED_SIZE,
    MAX_CANCELLATION,
    SUM_ROUNDOFF,
)
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale
from cdframe.objective._loss import Loss, LossValue
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._scaling import NaturalSizes, Scaling
from cdframe.objective._start import default_point
from cdframe.runtime._clock import Budget

_LEEWAY = 10.0  # x may be so many times the data's distances, and still count as typical
# After a failed restoration, the next waits until the residual is this share of what it was.
_RESTORE_BELOW = 0.03
_RESTORATION_WORK = 0.2  # of the work so far


class SaddleMonitor:
    """Reports each check to the run, and keeps its `measures` and its relative `error`.

    `coupling_error` is the part of that which only better multipliers can mend.
    """

    def __init__(
        self,
        problem: Composite,
        h: Mapped,
        scaling: Scaling,
        run: Run,
        smoothed: bool = False,
        foreign: bool = False,
    ) -> None:
        """`foreign` points are those of a surrogate, and are evaluated anew."""
        self._foreign = foreign
        self._problem, self._h, self._scaling, self._run = problem, h, scaling, run
        self._smoothed, self._x_drift, self._y_drift = smoothed, Drift(), Drift()
        self._lagrangian = problem.replace(losses=(*problem.losses, Loss(h.matrix, h.terms)))
        self._curvature = scaling.penalty * h.terms.repeat(scaling.rows)
        default = default_point(problem)
        sizes = NaturalSizes.at(problem, h, default, scaling.rows, scaling.columns)
        start, z = self._with_h(default, np.zeros(h.terms.size))
        start = _without_edges(start, h.terms, z)
        self.data = DataScale.at(self._lagrangian, start).with_move(*sizes.typical_move())
        self._natural_x = _LEEWAY * sizes.distance / math.sqrt(problem.g.size) or math.inf
        self._largest_x = 0.0
        self.measures, self.error = Measures(math.nan, self.data.size), math.inf
        self.coupling_error = math.inf
        self._wanted_residual = run.tol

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

    def check(
        self,
        point: Point,
        y: Floats,
        moves: tuple[Floats, Floats] | None = None,
        work: float = math.inf,
        corrector: Corrector | None = None,
        slopes: Sequence[Floats] = (),
    ) -> ProxGradient:
        """Check the pair, and return the proximal gradient step of the Lagrangian.

        The last `moves` of x and y are tried as certificates, and then y in place of its drift.
        Beyond this `work`, the method would sooner go on than have x made feasible. It may
        lend its own `corrector` for that. Its `slopes` of the losses are tried where their
        gradients, which inherit the rounding of x, give no proof.
        """
        if self._foreign:
            point = self._problem.at(self._problem.g.project(point.x))
        exact_Q, point = self._Q_is_blurred(point), self._sharp(point)
        dx, dy = moves or (None, None)
        run, h, x, tol = self._run, self._h, point.x, self._run.tol
        whole, z = self._with_h(point, y)
        p, step = whole.loss_values[-1].z, ProxGradient(self._lagrangian, whole)
        run.clock.charge(4 * self._lagrangian.pass_cost)
        violation, typical = z - p, self._typical(x)
        infeasibility = float(np.linalg.norm(violation))

        coupling = abs(whole.loss_values[-1].value) + float(np.abs(y) @ np.abs(p))
        with_h = point.with_values(whole.smooth, point.penalty)
        accuracy = Accuracy.at(
            self._problem, with_h, step.entries, self.data, tol, coupling, exact_Q
        )
        m = accuracy.measures(whole.objective)._replace(
            primal_residual=primal_residual(h, x, z, violation, typical),
            violation_cost=math.inf if violation.any() else 0.0,
            failed=math.isnan(whole.objective + step.violation + infeasibility)
            or bool(np.isinf(x).any()),
        )
        m, share_of_h = self._with_gap(m, step, violation, slopes)
        farkas = restored = None
        if is_optimal(m._replace(violation_cost=0.0, hidden_gain=0.0), tol):
            if m.violation_cost:
                cost, restored = self._violation_cost(m, x, y, typical, work, corrector)
                m = m._replace(violation_cost=cost)
            m = self._probe(m, x, y, step.pieces, typical)
        if is_optimal(m, tol):
            nicer = self._nicer(step, z, restored)
            # The estimate has counted by its magnitude what the violation takes off the objective.
            signed = m.estimate - float(np.abs(y) @ np.abs(violation) + y @ violation)
            if moved := self._if_optimal(m._replace(estimate=signed), nicer, y, typical):
                x, m, infeasibility = moved
        elif decide(m, tol) is None:
            farkas = self._farkas(x, y, dy) if m.primal_residual > 0 else None
            m = m._replace(farkas=farkas is not None)
            m = m._replace(
                ray=not (m.farkas or (reported_gap(m, tol)[1] and m.gap < math.inf))
                and self._has_ray(x, dx)
            )

        smoothed = primal_part(step) + dual_part(h, z, y) if self._smoothed else math.nan
        checkpoint = Checkpoint.of(
            x, y if farkas is None else farkas, m, tol, infeasibility, smoothed
        )
        residual = m.primal_residual * (tol / self._wanted_residual if tol else 1.0)
        self.measures, self.error = m, checkpoint.error
        self.coupling_error = max(residual, m.relative(share_of_h))
        # Near an optimum of zero a relative gap stays large, and would rank the start first.
        rank = relative_error(m._replace(scale=max(m.scale, self.data.size * DEFAULT_TOL)), tol)
        # Without rows of h, points compete with those of `Monitor`, which go by their objective.
        rank = (
            max(m.primal_residual, _below_one(rank)) if h.matrix.nnz else m.objective + m.roundoff
        )
        run.report(checkpoint, math.inf if m.failed else rank)
        return step

    def _Q_is_blurred(self, point: Point) -> bool:
        """Whether the rounding of x'Qx exceeds the tolerance, and exact products can mend that."""
        Q, rounding = self._problem.Q, 2 * SUM_ROUNDOFF * self._problem.diagonal_form(point.x)
        copyable = Q is not None and Q.nnz <= Q.room and not Q.distributed
        return copyable and 0 < self._run.tol * abs(point.objective) < rounding

    def _sharp(self, point: Point) -> Point:
        return with_exact_Q(self._problem, point) if self._Q_is_blurred(point) else point

    def _with_h(self, point: Point, y: Floats) -> tuple[Point, Floats]:
        """The Lagrangian's point, which has h at the nearest point of its domain, and Ah x."""
        z = self._h.matrix.matvec(point.x)
        p = self._h.terms.project(z)
        at_p = LossValue(p, self._h.terms.value(p), y, self._curvature)
        values = (*point.loss_values, at_p)
        return point.with_values(point.smooth + at_p.value, point.penalty, values), z

    def _nicer(self, step: ProxGradient, z: Floats, restored: Floats | None) -> Floats | None:
        """x with exact zeros, or else the feasible point if that has kept them."""
        x, y = step.point.x, step.point.loss_values[-1].gradient
        penalties = self._scaling.penalty * self._scaling.rows
        if (marks := near_zeros(step, self._h, z, y, penalties)).any():
            return np.where(marks, 0.0, x)
        return None if restored is None or restored[x == 0].any() else restored

    def _if_optimal(
        self, m: Measures, x: Floats | None, y: Floats, typical: Floats
    ) -> tuple[Floats, Measures, float] | None:
        """Another x with its measures and its infeasibility, if the proof in m covers that too."""
        if x is None:
            return None
        whole, z = self._with_h(self._sharp(self._problem.at(x)), y)
        violation, rise = z - whole.loss_values[-1].z, max(whole.objective - m.objective, 0.0)
        m = m._replace(
            objective=whole.objective,
            gap=m.gap + rise,
            estimate=max(m.estimate + rise, SUM_ROUNDOFF * abs(m.objective)),
            hidden_gain=m.hidden_gain + rise,
            primal_residual=primal_residual(self._h, x, z, violation, typical),
        )
        if is_optimal(m, self._run.tol):
            m = m._replace(violation_cost=self._violation_cost(m, x, y, typical, math.inf, None)[0])
        return (x, m, float(np.linalg.norm(violation))) if is_optimal(m, self._run.tol) else None

    def _with_gap(
        self, m: Measures, step: ProxGradient, violation: Floats, slopes: Sequence[Floats]
    ) -> tuple[Measures, float]:
        """And h's share of it."""
        columns, tol, whole = self._scaling.columns, self._run.tol, step.point
        found, share_of_h = saddle_gap(m, step, violation, columns, tol)
        if slopes and relative_error(found, tol) > tol:
            values = list(whole.loss_values)
            for k, (loss, y) in enumerate(zip(self._problem.losses, slopes, strict=True)):
                z, value, curvature = values[k].z, values[k].value, values[k].curvature
                values[k] = LossValue(z, value, loss.atoms.fenchel_young(z, y)[0], curvature)
            whole = whole.with_values(whole.smooth, whole.penalty, tuple(values))
            step = ProxGradient(self._lagrangian, whole)
            other = saddle_gap(m, step, violation, columns, tol, first=0)[0]
            found = min(found, other, key=lambda m: relative_error(m, tol))
        rounding = SUM_ROUNDOFF * abs(m.objective)  # an exact step can leave a gap that reads zero
        gap, estimate = max(found.gap, rounding), max(found.estimate, rounding)
        return found._replace(gap=gap, estimate=estimate), share_of_h

    def _typical(self, x: Floats) -> Floats:
        """A size for each variable, which gives a scale to rows whose own terms vanish."""
        columns = self._problem.g.repeat(self._scaling.columns)
        size = math.sqrt(float((x / columns) @ x) / len(x))
        self._largest_x = max(self._largest_x, min(size, self._natural_x))
        size = min(size, MAX_CANCELLATION * self._natural_x)
        return max(size, FADED_SIZE * self._largest_x) * np.sqrt(columns)

    def _probe(
        self, m: Measures, x: Floats, y: Floats, pieces: Indices, typical: Floats
    ) -> Measures:
        """Measure the hidden gain, which is costly, of a pair that passes the test on all else."""
        run, h, allowed = self._run, self._h, self._run.tol * m.scale
        if m.violation_cost > allowed or m.gap <= allowed:
            return m

        def holds(z: Floats, violation: Floats) -> bool:
            return primal_residual(h, x, z, violation, typical) <= run.tol

        penalties, ceiling = self._scaling.penalty * self._scaling.rows, m.objective - allowed
        lower = lower_feasible_objective(
            self._problem, h, penalties, x, y, pieces, holds, ceiling, run.clock
        )
        return m._replace(hidden_gain=0.0 if lower is None else m.objective - lower)

    def _violation_cost(
        self,
        m: Measures,
        x: Floats,
        y: Floats,
        typical: Floats,
        work: float,
        corrector: Corrector | None,
    ) -> tuple[float, Floats | None]:
        """And the feasible point that shows it, if x is not one itself."""
        problem, h, run = self._problem, self._h, self._run
        roundoff, cost = row_roundoff(h, x, typical), math.inf
        if is_feasible(h, x, roundoff):
            return 0.0, None
        if m.primal_residual > self._wanted_residual:
            return cost, None
        budget = Budget(run.clock, min(run.proof_budget(_RESTORATION_WORK).work, work))
        start = x if corrector is None else corrected(problem.g, h, x, roundoff, corrector)
        restored = restore_feasibility(problem.g, h, self._scaling, start, roundoff, budget)
        if restored is not None:
            there = self._with_h(self._sharp(problem.at(restored)), y)[0]
            cost = abs(there.objective - m.objective)
        if not cost <= run.tol * m.scale:
            # The cost falls with the residual, so a near miss needs only a small step more.
            share = max(_RESTORE_BELOW, run.tol * m.scale / cost / 2)
            self._wanted_residual = max(share * m.primal_residual, EPS)
        return cost, restored

    def _farkas(self, x: Floats, y: Floats, dy: Floats | None) -> Floats | None:
        root = np.sqrt(self._curvature)
        tried = [self._y_drift.direction(y / root)] if dy is None else [y / root, dy / root]
        g, h = self._problem.g, self._h
        found = (farkas_certificate(g, h, x, w, root) for w in tried if w is not None)
        return next((w for w in found if w is not None), None)

    def _has_ray(self, x: Floats, dx: Floats | None) -> bool:
        direction = self._x_drift.direction(x) if dx is None else dx
        problem, units = self._problem, np.sqrt(self._problem.g.repeat(self._scaling.columns))
        return direction is not None and is_unbounded(problem, (self._h,), x, direction, units)


def _without_edges(point: Point, h: Terms, z: Floats) -> Point:
    """The Lagrangian's point without the pieces of h that were moved to the edge of their domain,
    where a barrier has any value at all."""
    *others, at_p = point.loss_values
    value = float(h.values(at_p.z)[h.sums(np.abs(z - at_p.z)) == 0].sum())
    inside = LossValue(at_p.z, value, at_p.gradient, at_p.curvature)
    return point.with_values(point.smooth, point.penalty, (*others, inside))


def _below_one(error: float) -> float:
    return error / (1 + error) if error < math.inf else math.inf
