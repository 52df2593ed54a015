"""Tells from a method's progress whether another one would now be the quicker."""

from __future__ import annotations

import math

_HEAD_START = 0.1  # of the other method's cost, for this one to show its pace
_FINEST_TOL = 1e-12


class Pace:
    """The relative errors of a method's checks, with the work done by then."""

    def __init__(self, tol: float) -> None:
        self._tol, self._progress = max(tol, _FINEST_TOL), list[tuple[float, float]]()

    def update(self, work: float, error: float) -> None:
        self._progress.append((work, error))

    def loses_to(self, cost: float) -> bool:
        """Whether it has taken that much work already, or promises to take as much again."""
        work = self._progress[-1][0]
        tried = len(self._progress) > 1 and work >= _HEAD_START * cost
        return cost <= work or (tried and self._work_left() > cost)

    def _work_left(self) -> float:
        """At the pace of the last two thirds of the work."""
        work = self._progress[-1][0]
        before = min((error for done, error in self._progress if done <= work / 3), default=1.0)
        now = min(error for _, error in self._progress)
        if not 0 < 3 * now < min(before, 1.0):
            return math.inf
        return work * math.log(now / self._tol) / math.log(min(before, 1.0) / now)
