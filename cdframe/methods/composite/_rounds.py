"""What "auto" does without h: few full passes, and proximal Newton on a working set."""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certificates._tolerances import OBJECTIVE_NOISE
from cdframe.methods.composite._dual_route import descend_on_dual, ridge_curvature
from cdframe.methods.composite._quasi_newton import QuasiNewton
from cdframe.objective._composite import Composite, Point
from cdframe.objective._data_scale import DataScale
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._start import starting_point
from cdframe.runtime._costs import BRIEF_WORK, ROUND_OVERHEAD, SCREENING_ENTRY_COST, USUAL_EPOCHS
from cdframe.stopping._lower_bound import Certificate
from cdframe.stopping._monitor import Monitor
from cdframe.stopping._run import Run
from cdframe.stopping._stall import Stall
from cdframe.stopping._unpenalised import Unpenalised
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import MOST, WorkingSet

_PATIENCE = 30
_AIM = 0.6  # of tol


def rounds_cost(problem: Composite) -> float:
    return USUAL_EPOCHS * problem.pass_cost


def descend(problem: Composite, run: Run, x0: Floats | None, on_dual: bool) -> str:
    """Run until there is a status, and return the name of the route that led to it."""
    *start, scale = starting_point(problem, x0)
    free = Unpenalised.few_of(problem)
    rounds = Rounds(problem, run, scale, free, WorkingSet(), QuasiNewton.suiting(problem, free, 1))
    rounds.solve(
        start.pop(), None, on_dual
    )  # keep no reference: x can be a good part of the memory
    return rounds.name


class Rounds:
    """Each round makes one full pass, checks, screens, and descends on a working set."""

    def __init__(
        self,
        problem: Composite,
        run: Run,
        data: DataScale,
        free: Unpenalised | None,
        working_set: WorkingSet,
        quasi_newton: QuasiNewton | None = None,
    ) -> None:
        self._run, self._monitor = run, Monitor(problem, run, data, free, adopt=True)
        self._working_set, self._caution, self._first = working_set, 1.0, True
        exhaustive = run.settings.to_rounding or not run.tol
        self._quasi_newton, self._whole = None if exhaustive else quasi_newton, problem
        self._stalls = Stall(_PATIENCE, gain=OBJECTIVE_NOISE), Stall(_PATIENCE)
        self.name = "working-set" if problem.quadratic else "working-set-newton"

    def solve(self, point: Point, gradient: Floats | None, on_dual: bool) -> ProxGradient | None:
        """Run until there is a status, and return the last proximal gradient step, if any. With
        `on_dual`, sweeps on the dual go first."""
        run, monitor = self._run, self._monitor
        curvature = ridge_curvature(monitor.problem) if on_dual and run.limit is None else None
        if curvature is not None:
            if point.x.any():  # a warm start may need no work at all
                certificate = monitor.check(point, gradient)
                if run.status is not None:
                    return certificate.step
            point, gradient = descend_on_dual(monitor.problem, curvature, point, run, monitor), None
            if run.status is not None:
                self.name = "dual-cd"
                return None
        while True:
            certificate = monitor.check(point, gradient, cold=self._first and not point.x.any())
            if run.status is not None:
                return certificate.step
            # Far from the optimum the Hessian changes too quickly for it.
            near = monitor.measures.estimate < abs(monitor.measures.objective)
            if not near or monitor.problem is not self._whole:
                self._quasi_newton = None
            if self._quasi_newton is not None:
                point, gradient = self._by_quasi_newton(self._quasi_newton, certificate.step), None
            elif not self._stalled(certificate.step):
                plan, gradient = self._plan(certificate), None
                del certificate, point  # they hold vectors as long as x
                with run.round(monitor.problem.g.count) as budget:
                    point = self._working_set.descend(*plan, budget, run.next_seed)
                del plan
            elif run.tol > 0:
                run.give_up()
                return certificate.step
            else:  # more epochs would change nothing but the rounding
                run.epochs += run.stride(math.inf)
                point, gradient = certificate.step.point, certificate.step.full_gradient

    def _by_quasi_newton(self, method: QuasiNewton, step: ProxGradient) -> Point:
        """It has a second round if the first seemed to arrive."""
        with self._run.round(step.problem.g.count) as budget:
            point = method.descend(
                step.problem, step.point, step.full_gradient, self._run.tol, budget
            )
        self._quasi_newton = method if method.arrived and self._first else None
        self._first = False
        return point

    def _plan(self, certificate: Certificate) -> tuple[Composite, Point, Indices, InnerTolerance]:
        monitor, point = self._monitor, certificate.step.point
        pieces, left_out = self._working_set.choose(certificate.step)
        goal = self._goal(certificate.step, left_out)
        cost = ROUND_OVERHEAD + SCREENING_ENTRY_COST * monitor.problem.g.size
        worthwhile = goal.rough > goal.fine and monitor.problem.pass_cost > cost
        if worthwhile and (smaller := monitor.screen(certificate, point, 0.7)) is not None:
            point, kept = smaller
            pieces = np.flatnonzero(np.isin(kept, pieces, assume_unique=True))
        return monitor.problem, point, pieces, goal

    def _goal(self, prox_gradient: ProxGradient, left_out: float) -> InnerTolerance:
        monitor = self._monitor
        gap = (
            monitor.measures.gap
            if monitor.measures.gap <= 1e3 * monitor.measures.estimate
            else 3 * monitor.measures.estimate
        )
        # The gap falls like the violation if g is quadratic, and else like its root, or faster.
        power = (
            1 if "quadratic" in prox_gradient.g.atoms.traits and gap == monitor.measures.gap else 2
        )
        fall = min(0.5 * monitor.allowed_gap / (gap or 1.0), 1.0) ** power
        fine = self._caution * prox_gradient.violation * min(0.25, fall)
        # The next pass may show new pieces, unless nearly all are at work already.
        complete = not left_out and len(prox_gradient.pieces) > MOST * monitor.problem.g.count
        complete = complete and monitor.allowed_gap > 0  # else there is nothing to aim at yet
        rough = max(fine, 0.03 * left_out, (1e-8 if complete else 1e-4) * prox_gradient.violation)
        if rough == fine:  # should this round not be the last after all, the next aims lower
            self._caution /= 10
        # Work that costs less than a further round may spare one. The pieces left out set a low
        # floor: where columns are alike, their violations overlap and the sum says too much.
        fine = max(1e-3 * fine, 1e-5 * left_out)
        if self._run.settings.to_rounding:
            return InnerTolerance(rough, 0.0, BRIEF_WORK)
        spare = monitor.problem.pass_cost + 2 * ROUND_OVERHEAD
        # If the first round's own gap has misled it, the later ones go by the checks.
        first, self._first = self._first, False
        return InnerTolerance(rough, fine, spare, _AIM * self._run.tol * (complete and first))

    def _stalled(self, prox_gradient: ProxGradient) -> bool:
        """Whether many rounds in a row have improved neither the objective nor the violation."""
        values = prox_gradient.point.objective, prox_gradient.violation
        stalled = [stall.update(value) for stall, value in zip(self._stalls, values, strict=True)]
        return all(stalled)
