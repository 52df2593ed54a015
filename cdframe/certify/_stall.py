"""Tells when a sequence has stopped falling."""

from __future__ import annotations

import math

from cdframe.certify._tolerances import OBJECTIVE_NOISE
from cdframe.runtime._costs import BRIEF_WORK

_PATIENT_WORK = 3  # times the work up to the last record, or the least that is noticed
_IDLE_ROUNDS = 30


class Stall:
    """A value is a record if it is below the last record by the share `gain`. The sequence has
    stalled after `patience` values without one, unless it has come down to `goal`."""

    def __init__(self, patience: int, gain: float = 0.5, goal: float = -math.inf) -> None:
        self._patience, self._gain, self._goal = patience, gain, goal
        self.record, self._since, self._work = math.inf, 0, 0.0

    def update(self, value: float, work: float | None = None) -> bool:
        """Whether it has stalled. With the `work` so far, most of that must be in vain too."""
        self._since += 1
        margin = self._gain * abs(self.record) if math.isfinite(self.record) else 0.0
        if value < self.record - margin:
            self.record, self._since, self._work = value, 0, work or 0.0
        costly = work is None or work - self._work > _PATIENT_WORK * (self._work + BRIEF_WORK)
        return self.record > self._goal and self._since >= self._patience and costly


class Standstill:
    """Tells when many rounds in a row have lowered neither the objective nor the violation."""

    def __init__(self) -> None:
        self._stalls = Stall(_IDLE_ROUNDS, gain=OBJECTIVE_NOISE), Stall(_IDLE_ROUNDS)

    def update(self, objective: float, violation: float) -> bool:
        return self._stalls[0].update(objective) & self._stalls[1].update(violation)
