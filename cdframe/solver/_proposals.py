"""Solves a rewritten problem, and judges its solutions on the problem that it came from."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._judge import Judge
from cdframe.certify._pace import Pace
from cdframe.certify._run import Run
from cdframe.hints._task import Task
from cdframe.results._result import Status
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._costs import BRIEF_WORK
from cdframe.transforms._transform import Transform

_ATTEMPTS = 4  # each at a tighter tolerance
_TIGHTER = 1e-3, 0.1  # the range of the factor between them
_WORK_BETWEEN_CHECKS = 20 * BRIEF_WORK


class Proposals:
    """They end with the run's status, or once they promise to take more work than the budget."""

    def __init__(self, task: Task, transform: Transform, run: Run, budget: float) -> None:
        self._task, self._transform, self._run, self._budget = task, transform, run, budget
        self._judge, self._pace, self._checked = Judge(task, run), Pace(run.tol), run.clock.work

    def pursue(self, solve: Callable[..., str], x0: Floats | None, y0: Floats | None) -> str:
        """`solve` takes a run and a start in the rewritten problem, and names its route."""
        run, name = self._run, self._transform.name
        if x0 is not None or run.limit is not None:  # a warm start may need no work at all
            self._judge.check(x0, y0)
        start, tol, error = self._transform.start(x0, y0), run.tol / 2, math.inf
        for _ in range(_ATTEMPTS):
            if run.status is not None:
                break
            trial = run.trial(tol, self._listen)
            name = f"{self._transform.name}, {solve(trial, *start)}"
            if run.status is None:
                self._check(trial, self._judge)
            if trial.status != Status.OPTIMAL or not self._judge.error < error / 2:
                break
            start, error = (trial.best.x, trial.best.y), self._judge.error
            tol *= np.clip(tol / error if error else math.inf, *_TIGHTER)
        return name

    def _check(self, trial: Run, judge: Judge) -> None:
        judge.run.epochs = trial.epochs
        if np.isfinite(trial.best.objective):
            judge.check(*self._transform.restore(trial.best.x, trial.best.y))

    def _listen(self, trial: Run) -> bool:
        """After each check of the rewritten problem. Return whether to stop."""
        run = self._run
        due = run.settings.check_every or run.clock.work > self._checked + _WORK_BETWEEN_CHECKS
        if due and trial.epochs > run.epochs:
            self._checked = run.clock.work
            self._check(trial, self._judge)
        elif run.settings.callback is not None:
            self._show(trial)
        cost = self._pace.update(run.clock.work, trial.history[-1].error)
        return run.status is not None or run.stop_asked or cost >= self._budget

    def _show(self, trial: Run) -> None:
        """A check for the callback alone. Its work and status are dropped, so that the solve goes
        the same way with a callback as without."""
        epochs = self._run.epochs
        with self._run.attempt() as shown:
            shown.clock = WorkClock(math.inf)
            self._check(trial, Judge(self._task, shown))
        self._run.epochs = epochs
