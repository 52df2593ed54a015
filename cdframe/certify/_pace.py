"""Estimates from a method's progress what it will cost, so that a cheaper one can take over."""

from __future__ import annotations

import math

from cdframe.certify._tolerances import FINEST_TOL

_HEAD_START = 0.1  # of another method's cost, for this one to show its pace


class Pace:
    """The relative errors of a method's checks, with the work done by then."""

    def __init__(self, tol: float, least_cost: float = 0.0) -> None:
        self._tol, self._least_cost = max(tol, FINEST_TOL), least_cost
        self._progress: list[tuple[float, float]] = []

    def update(self, work: float, error: float) -> float:
        """Return the cost up to which another method is now the better: the work so far, or the
        work that is left."""
        self._progress.append((work, error))
        left = min(self._work_left(), work / _HEAD_START) if len(self._progress) > 1 else 0.0
        return max(self._least_cost, work, left)

    def _work_left(self) -> float:
        """At the pace of the last two thirds of the work."""
        work = self._progress[-1][0]
        before = min((error for done, error in self._progress if done <= work / 3), default=1.0)
        now = min(error for _, error in self._progress)
        if not 0 < 3 * now < min(before, 1.0):
            return math.inf
        return work * math.log(now / self._tol) / math.log(min(before, 1.0) / now)
