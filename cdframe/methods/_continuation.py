"""Follows the solution of a problem without h as the weight of g changes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cdframe._result import Status
from cdframe._types import Floats
from cdframe.atoms._terms import Terms
from cdframe.methods._composite import Composite
from cdframe.methods._parts import Parts
from cdframe.methods._rounds import Rounds
from cdframe.methods._run import Run
from cdframe.methods._start import starting_point
from cdframe.methods._survey import Survey
from cdframe.methods._working_set import WorkingSet


def weighted(g: Terms, factor: float) -> Terms:
    return g.replace(weight=factor * g.weight)


class Continuation:
    """Carries along the point with its gradient, and the working set with its Gram matrix.

    The first check at a new weight so needs no pass over the data, and screens from the last
    solution.
    """

    def __init__(self, parts: Parts) -> None:
        self._problem = Composite.of(parts)
        self._working_set: WorkingSet | None = None
        self._last: Survey | None = None
        self._scale = self._lam = 0.0

    def solve(self, lam: float, run: Run, x0: Floats | None) -> str:
        problem, last = replace(self._problem, g=weighted(self._problem.g, lam)), self._last
        if last is None:
            (point, self._scale), gradient = starting_point(problem, x0), None
        else:
            penalty = last.point.penalty * lam / self._lam if self._lam else None
            point = problem.at(last.point.x, last.point.fits, penalty)
            gradient = last.full_gradient
        self._working_set = self._working_set or WorkingSet(run)
        self._working_set.run = run
        rounds = Rounds(problem, run, self._scale, self._working_set)
        last, self._lam = rounds.solve(point, gradient), lam
        # After screening, the survey is of a smaller problem.
        whole = last is not None and last.problem is problem and run.status == Status.OPTIMAL
        self._last = last if whole and np.isfinite(run.best.objective) else None
        return rounds.name
