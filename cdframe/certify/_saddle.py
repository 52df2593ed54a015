"""A problem with h, set up for one run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe.atoms._layout import lay_out
from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.certify._saddle_monitor import SaddleMonitor
from cdframe.hints._task import Task
from cdframe.matrix import StoredMatrix
from cdframe.objective._composite import Composite, Point
from cdframe.objective._parts import Mapped
from cdframe.objective._scaling import Scaling
from cdframe.objective._start import starting_point

Pair = tuple[Point, Floats]  # x, and the multipliers of h


class Saddle(NamedTuple):
    """Methods iterate on `problem` and `h`. Only the monitor sees the atoms behind a surrogate."""

    problem: Composite
    h: Mapped
    scaling: Scaling
    run: Run
    monitor: SaddleMonitor

    @classmethod
    def starting(
        cls, task: Task, run: Run, x0: Floats | None, y0: Floats | None, smoothed: bool = False
    ) -> tuple[Saddle, Pair]:
        problem, h = task.surrogate_composite, task.surrogate.h
        assert h is not None and task.parts.h is not None
        point, _ = starting_point(problem, x0)
        scaling = Scaling.of(problem, h, point)
        foreign = bool(task.hints)
        monitor = SaddleMonitor(task.composite, task.parts.h, scaling, run, smoothed, foreign)
        return cls(problem, h, scaling, run, monitor), (point, monitor.admissible(point, y0))

    @classmethod
    def without_h(cls, problem: Composite, run: Run) -> Saddle:
        """With one row of zeros in the place of h."""
        zero = np.zeros(1)
        nothing = lay_out((), None, None, 1, zero + 1, zero + 1, zero)
        h = Mapped(StoredMatrix.trusted(sp.csr_array((1, problem.g.size))), nothing)
        scaling = Scaling.of(problem, h, problem.at(run.best.x))
        return cls(problem, h, scaling, run, SaddleMonitor(problem, h, scaling, run))
