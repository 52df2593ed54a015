"""The augmented Lagrangian method: sweeps first, then Newton steps if they become the cheaper."""

from __future__ import annotations

import math
from dataclasses import replace

from cdframe._types import Floats
from cdframe.methods._composite import Composite, Fit, Loss, Point
from cdframe.methods._model import Goal
from cdframe.methods._parts import Mapped, Parts
from cdframe.methods._run import Run
from cdframe.methods._saddle_judge import SaddleJudge
from cdframe.methods._scaling import Scaling
from cdframe.methods._start import starting_point
from cdframe.methods._survey import Survey
from cdframe.methods._working_set import WorkingSet

_ACCURACY = 0.1  # of a subproblem, relative to the squared step of the multipliers
_MAX_NEWTON_ENTRIES = 1_000_000
_OVERHEAD = 1.5e6  # nominal nanoseconds of Python in a round


class _Sweeping:
    """Each round lowers f + g + the envelope of h on a working set, then moves the multipliers."""

    def __init__(
        self,
        problem: Composite,
        h: Mapped,
        scaling: Scaling,
        run: Run,
        judge: SaddleJudge,
        y: Floats,
    ) -> None:
        self._judge = judge
        self._problem, self._h, self._scaling, self._run = problem, h, scaling, run
        self._working_set = WorkingSet(run)
        self.rho, self._centre = scaling.penalty, y
        self._last_step, self._work = math.inf, 0.0
        self._started = False
        self._violation, self._caution = math.inf, 1.0

    def _pose(self, point: Point) -> tuple[Composite, Point]:
        loss = Loss.augmenting(self._h, self.rho * self._scaling.rows, self._centre)
        subproblem = replace(self._problem, losses=(*self._problem.losses, loss))
        fits = (*point.fits, Fit.of(loss, loss.argument(point.x)))
        return subproblem, subproblem.at(point.x, fits, point.penalty)

    def round(self, point: Point, y: Floats, survey: Survey) -> tuple[Point, Floats]:
        watch = self._run.watch
        weights = self.rho * self._h.terms.repeat(self._scaling.rows)
        step = float(((y - self._centre) ** 2 / weights).sum())
        # Once the multipliers are good enough, moving them only disturbs the dual residual.
        finishing = self._started and self._judge.coupling_error <= self._run.tol / 2
        subproblem, start = self._pose(point)
        if self._started:
            survey = Survey(subproblem, start, survey.full_gradient)
            if survey.violation <= step and not finishing:
                self._adapt(step, subproblem.pass_cost)
                self._centre = y
                subproblem, start = self._pose(point)
                survey = Survey(subproblem, start)
                self._caution = min(2 * self._caution, 1.0)
            elif survey.violation > self._violation / 2:
                # The sweeps' steps can be far shorter than the survey's, as in a wide block.
                self._caution = max(self._caution / 10, 1e-6)
        else:
            survey = Survey(subproblem, start)
        self._started, self._violation = True, survey.violation
        pieces, _ = self._working_set.choose(survey)
        target = _ACCURACY * min(max(step / 4, 1e-2 * survey.violation), survey.violation)
        target, before = 1e-2 * survey.violation if finishing else target, watch.work
        goal = Goal(self._caution * target, 1e-3 * self._caution * target, _OVERHEAD)
        end = self._working_set.descend(subproblem, start, pieces, goal)
        self._work += watch.work - before
        watch.charge(_OVERHEAD)
        point = self._problem.at(end.x, end.fits[:-1], end.penalty)
        return point, self._judge.admissible(point, end.fits[-1].slope)

    def _adapt(self, step: float, pass_cost: float) -> None:
        """A larger penalty needs fewer rounds, but makes each subproblem harder."""
        contraction = step / self.rho / self._last_step if self._last_step else 1.0
        effort = self._work / (4 * pass_cost + _OVERHEAD)
        self._last_step, self._work = step / self.rho, 0.0
        limiting = self._judge.coupling_error > 1e-3 * max(self._judge.errors)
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
    point, scale = starting_point(problem, x0)
    scaling = Scaling.of(problem, h, point)
    judge = SaddleJudge(problem, h, scaling, run, scale)
    y = judge.admissible(point, y0)
    sweeping, entries = _Sweeping(problem, h, scaling, run, judge, y), _newton_entries(problem, h)
    # Newton steps are bought when the sweeps have cost a good part of what they would.
    fits = all(matrix.nnz <= matrix.room for matrix in (h.matrix, *problem.matrices))
    least = 1e7 + 3000.0 * entries if fits and entries <= _MAX_NEWTON_ENTRIES else math.inf
    newton, progress = None, []
    while True:
        survey = judge.check(point, y)
        if run.status is not None:
            return "alm"
        progress.append((run.watch.work, max(judge.errors)))
        if run.watch.work >= least:
            # SciPy's sparse solvers are slow to import, and nothing else needs them.
            from cdframe.methods._newton_finish import NewtonFinish

            newton = newton or NewtonFinish(problem, h, scaling, run, judge)
            price = least + newton.price
            if run.watch.work >= price and _work_left(progress, run.tol) > 40 * price:
                newton.solve(point, y, -survey.full_gradient)
                return "alm-newton"
        point, y = sweeping.round(point, y, survey)
