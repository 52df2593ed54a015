"""The augmented Lagrangian method: sweeps first, then Newton steps if they become the cheaper."""

from __future__ import annotations

import math

from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._scaling import Scaling
from cdframe.objective._start import starting_point
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD, BRIEF_WORK, KKT_ENTRY_COST
from cdframe.stopping._run import Run
from cdframe.stopping._saddle_monitor import SaddleMonitor
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet

_ACCURACY = 0.1  # of a subproblem, relative to the squared step of the multipliers
_MAX_NEWTON_ENTRIES = 1_000_000


class _Sweeping:
    """Each round lowers f + g + the envelope of h on a working set, then moves the multipliers."""

    def __init__(
        self,
        problem: Composite,
        h: Mapped,
        scaling: Scaling,
        run: Run,
        monitor: SaddleMonitor,
        y: Floats,
    ) -> None:
        self._monitor = monitor
        self._problem, self._h, self._scaling, self._run = problem, h, scaling, run
        self._working_set = WorkingSet()
        self.rho, self._proximal_centre = scaling.penalty, y
        self._last_step, self._work = math.inf, 0.0
        self._started = False
        self._violation, self._caution = math.inf, 1.0

    def _pose(self, point: Point) -> tuple[Composite, Point]:
        loss = Loss.augmenting(self._h, self.rho * self._scaling.rows, self._proximal_centre)
        subproblem = self._problem.replace(losses=(*self._problem.losses, loss))
        loss_values = (*point.loss_values, loss.at(loss.argument(point.x)))
        return subproblem, subproblem.at(point.x, loss_values, point.penalty)

    def round(self, point: Point, y: Floats, prox_gradient: ProxGradient) -> tuple[Point, Floats]:
        clock = self._run.clock
        weights = self.rho * self._h.terms.repeat(self._scaling.rows)
        step = float(((y - self._proximal_centre) ** 2 / weights).sum())
        # Once the multipliers are good enough, moving them only disturbs the dual residual.
        finishing = self._started and self._monitor.coupling_error <= self._run.tol / 2
        subproblem, start = self._pose(point)
        if self._started:
            prox_gradient = ProxGradient(subproblem, start, prox_gradient.full_gradient)
            if prox_gradient.violation <= step and not finishing:
                self._adapt(step, subproblem.pass_cost)
                self._proximal_centre = y
                subproblem, start = self._pose(point)
                prox_gradient = ProxGradient(subproblem, start)
                self._caution = min(2 * self._caution, 1.0)
            elif prox_gradient.violation > self._violation / 2:
                # The sweeps' steps can be far shorter than the check's, as in a wide block.
                self._caution = max(self._caution / 10, 1e-6)
        else:
            prox_gradient = ProxGradient(subproblem, start)
        self._started, self._violation = True, prox_gradient.violation
        pieces, _ = self._working_set.choose(prox_gradient)
        target = _ACCURACY * min(
            max(step / 4, 1e-2 * prox_gradient.violation), prox_gradient.violation
        )
        target, before = 1e-2 * prox_gradient.violation if finishing else target, clock.work
        goal = InnerTolerance(
            self._caution * target, 1e-3 * self._caution * target, ALM_ROUND_OVERHEAD
        )
        with self._run.round(subproblem.g.count) as budget:
            end = self._working_set.descend(
                subproblem, start, pieces, goal, budget, self._run.next_seed
            )
        self._work += clock.work - before
        clock.charge(ALM_ROUND_OVERHEAD)
        point = self._problem.at(end.x, end.loss_values[:-1], end.penalty)
        return point, self._monitor.admissible(point, end.loss_values[-1].gradient)

    def _adapt(self, step: float, pass_cost: float) -> None:
        """A larger penalty needs fewer rounds, but makes each subproblem harder."""
        contraction = step / self.rho / self._last_step if self._last_step else 1.0
        effort = self._work / (4 * pass_cost + ALM_ROUND_OVERHEAD)
        self._last_step, self._work = step / self.rho, 0.0
        limiting = self._monitor.coupling_error > 1e-3 * self._monitor.error
        if contraction > 0.3 and effort < 5 and limiting:
            self.rho *= 3
        elif contraction < 0.02 and effort > 10:
            self.rho /= 2


def _newton_entries(problem: Composite, h: Mapped) -> int:
    """The non-zeros of the Newton system."""
    total = h.matrix.nnz + sum(matrix.nnz for matrix in problem.matrices)
    total += sum(terms.size * min(terms.widest, 5) for terms in (problem.g, h.terms))
    return total + sum(loss.terms.count * loss.terms.widest**2 for loss in problem.losses)


def _work_left(progress: list[tuple[float, float]], tol: float) -> float:
    """The work that the sweeps still need, at their pace over the last two thirds of it."""
    work = progress[-1][0]
    before = min((error for done, error in progress if done <= work / 3), default=1.0)
    now = min(error for _, error in progress)
    if not 0 < 3 * now < min(before, 1.0):
        return math.inf
    return work * math.log(now / max(tol, 1e-12)) / math.log(min(before, 1.0) / now)


def augmented_lagrangian(parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> str:
    h = parts.h
    assert h is not None
    problem = Composite.of(parts)
    point, _ = starting_point(problem, x0)
    scaling = Scaling.of(problem, h, point)
    monitor = SaddleMonitor(problem, h, scaling, run)
    y = monitor.admissible(point, y0)
    sweeping, entries = _Sweeping(problem, h, scaling, run, monitor, y), _newton_entries(problem, h)
    # Newton steps begin when the sweeps have cost a good part of what they would.
    fits = all(matrix.nnz <= matrix.room for matrix in (h.matrix, *problem.matrices))
    least = (
        BRIEF_WORK + KKT_ENTRY_COST * entries
        if fits and entries <= _MAX_NEWTON_ENTRIES
        else math.inf
    )
    newton, progress = None, []
    while True:
        prox_gradient = monitor.check(point, y)
        if run.status is not None:
            return "alm"
        progress.append((run.clock.work, monitor.error))
        if run.clock.work >= least:
            # SciPy's sparse solvers are slow to import, and nothing else needs them.
            from cdframe.methods.constrained._semismooth_newton import SemismoothNewton

            newton = newton or SemismoothNewton(problem, h, scaling, run, monitor)
            cost = least + newton.cost
            if run.clock.work >= cost and _work_left(progress, run.tol) > 40 * cost:
                newton.solve(point, y, -prox_gradient.full_gradient)
                return "alm-newton"
        point, y = sweeping.round(point, y, prox_gradient)
