"""When an interior point is worth a check, which costs as much as several steps."""

from __future__ import annotations

import math

import numpy as np

from cdframe.certify._run import Run
from cdframe.certify._tolerances import CERTIFICATE_TOL
from cdframe.interior._barrier import Barrier
from cdframe.interior._mehrotra import Iteration
from cdframe.runtime._costs import USUAL_INTERIOR_STEPS

# Steps between checks, once a solve has left the usual course; and work, for callbacks to be heard.
_STEPS_BETWEEN, _WORK_BETWEEN = 4, 3e8
_GAP_RISE = 1e3  # over the least so far, from which there may be no solution
_NEXT_SHARE = 0.1  # of the gap at a check that failed, at which the next is due


class Schedule:
    def __init__(self, run: Run, now: Iteration | Barrier) -> None:
        self._run, self._now = run, now
        self._least_gap, self._promising_gap = now.gap(), math.inf
        self._certificate_size = self._largest_y() / CERTIFICATE_TOL**0.5
        self._steps, self._usual_until = 0, USUAL_INTERIOR_STEPS
        self._checked_steps, self._checked_work = 0, run.clock.work

    def is_due(self, near: bool) -> bool:
        """After each step. It is `near` the optimum if its gap alone would pass."""
        run, self._steps, gap = self._run, self._steps + 1, self._gap()
        if gap > _GAP_RISE * self._least_gap:
            self._least_gap, self._usual_until = gap, 0
            return True
        self._least_gap = min(self._least_gap, gap)
        return bool(
            (near and gap <= self._promising_gap)
            or self._steps >= max(self._usual_until, self._checked_steps + _STEPS_BETWEEN)
            or self._largest_y() > self._certificate_size  # y may prove infeasibility
            or run.clock.work > self._checked_work + _WORK_BETWEEN
            or run.settings.check_every
            or run.limit
        )

    def checked(self, near: bool) -> None:
        self._checked_steps, self._checked_work = self._steps, self._run.clock.work
        self._certificate_size = max(self._certificate_size, 2 * self._largest_y())
        if near:
            self._promising_gap, self._usual_until = _NEXT_SHARE * self._gap(), 0

    def _gap(self) -> float:
        return self._now.gap() + self._now.unsettled

    def _largest_y(self) -> float:
        return float(np.abs(self._now.y).max(initial=1.0))
