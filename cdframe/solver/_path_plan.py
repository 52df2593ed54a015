"""Carries a path through the hints and transforms that hold for every weight of g."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._quick_check import quick_check
from cdframe.certify._run import Run, Settings
from cdframe.certify._unpenalised import Unpenalised
from cdframe.hints._task import Task
from cdframe.routes._without_h import HINTED_SHARE, after_surrogate, without_h
from cdframe.solver._continuation import Continuation, Solution, at_weight
from cdframe.solver._plan import Plan
from cdframe.transforms._edge import may_become_h
from cdframe.transforms._row_space import RowSpace
from cdframe.transforms._transform import Transform


class Follower(Protocol):
    def step(self, lam: float) -> Solution | None:
        """The next solution, if a quick step proves it."""

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        """Otherwise, run until there is a status, and return the name of the route."""


def follower_of(plan: Plan, solves: int, settings: Settings) -> Follower | None:
    """None if each weight needs a solve of its own."""
    for transform, rewritten in plan.transforms(only_exact=True):
        if transform.at_weight(1.0) and (follower := follower_of(rewritten, solves, settings)):
            return _Transformed(transform, follower)
    task, parts = plan.task, plan.task.parts
    if parts.h is not None or not parts.convex or may_become_h(parts):
        return None
    if (space := RowSpace.of(task)) and space.pays(solves):
        return _InRowSpace(task, space, solves, settings)
    if task.hints:
        return _Hinted(task, solves, settings)
    return Continuation(task.composite, solves, settings)


class _Transformed:
    def __init__(self, transform: Transform, follower: Follower) -> None:
        self._transform, self._follower = transform, follower

    def _multipliers(self, lam: float, x: Floats, y: Floats) -> Floats:
        transform = self._transform.at_weight(lam)
        assert transform is not None
        return transform.restore(x, y)[1]

    def step(self, lam: float) -> Solution | None:
        found = self._follower.step(lam)
        return found and found._replace(y=self._multipliers(lam, found.x, found.y))

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        name, best = self._follower.solve(lam, run, x0), run.best
        run.adopt(run, best._replace(y=self._multipliers(lam, best.x, best.y)))
        return name


class _Hinted:
    """Follows the surrogate's solution, and checks each point with the problem's own atoms."""

    def __init__(self, task: Task, solves: int, settings: Settings) -> None:
        self._own, self._tol = task.composite, settings.tol
        settings = replace(settings, tol=HINTED_SHARE * settings.tol)
        self._hinted = Continuation(task.surrogate_composite, solves, settings)
        self._free = Unpenalised.few_of(task.composite)

    def step(self, lam: float) -> Solution | None:
        if (proposal := self._hinted.step(lam)) is None:
            return None
        problem, reached = at_weight(self._own, lam), self._hinted.reached
        assert reached is not None
        if reached.problem.losses is problem.losses:  # then nothing needs the data
            point = problem.at(proposal.x, reached.point.loss_values)
            checked, m = quick_check(problem, point, reached.full_gradient, self._free, self._tol)
        else:
            checked, m = quick_check(problem, problem.at(proposal.x), None, self._free, self._tol)
        return Solution.if_decided(checked.point.x, m, self._tol, proposal.epochs)

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        problem = at_weight(self._own, lam)
        return after_surrogate(lambda hinted: self._hinted.solve(lam, hinted, x0), problem, run, x0)


class _InRowSpace:
    """Follows the solution in one basis of the rows, and checks each point on the data."""

    def __init__(self, task: Task, space: RowSpace, solves: int, settings: Settings) -> None:
        self._own, self._space = task.composite, space
        settings = replace(settings, tol=HINTED_SHARE * settings.tol)
        self._small = Continuation(Task(space.parts).composite, solves, settings)

    def step(self, lam: float) -> Solution | None:
        return None

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        if lam > 0:
            trial = run.trial(HINTED_SHARE * run.tol, lambda _: False)
            if found := self._small.step(lam):
                x, run.epochs = found.x, run.epochs + found.epochs
            else:
                self._small.solve(lam, trial, self._space.start(x0, None)[0])
                x, run.epochs = trial.best.x, trial.epochs
            x0 = x if np.isfinite(x := self._space.outward(x, lam)).all() else x0
        return without_h(at_weight(self._own, lam), run, x0, on_dual=True)
