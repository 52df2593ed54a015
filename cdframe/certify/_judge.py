"""Checks the points that a transform proposes, on the problem that it came from."""

from __future__ import annotations

import math

from cdframe.base._types import Floats
from cdframe.certify._monitor import Monitor
from cdframe.certify._run import Run
from cdframe.certify._saddle_monitor import SaddleMonitor
from cdframe.certify._unpenalised import Unpenalised
from cdframe.hints._task import Task
from cdframe.objective._scaling import Scaling
from cdframe.objective._start import starting_point


class Judge:
    """Reports each check to the run, and keeps its relative `error`."""

    def __init__(self, task: Task, run: Run) -> None:
        self._task, self.run, self.error = task, run, math.inf
        self._monitor: SaddleMonitor | None = None

    def check(self, x: Floats | None, y: Floats | None) -> None:
        problem, h = self._task.composite, self._task.parts.h
        point, scale = starting_point(problem, x)
        if h is None:
            Monitor(problem, self.run, scale, Unpenalised.few_of(problem), adopt=True).check(point)
        else:
            if self._monitor is None:
                scaling = Scaling.of(problem, h, point, equilibrate=False)
                self._monitor = SaddleMonitor(problem, h, scaling, self.run)
            self._monitor.check(point, self._monitor.admissible(point, y))
        self.error = self.run.history[-1].error
