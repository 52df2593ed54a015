"""Descent on a problem whose f is not convex, to a stationary point.

Proximal Newton needs no convexity of f where the model's curvature is kept from being negative and
a line search follows (Tseng and Yun, 2009). Duality does, so there is no gap and no screening.
"""

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._measures import Measures
from cdframe.certify._run import Checkpoint, Run
from cdframe.certify._stall import Standstill
from cdframe.certify._tolerances import OBJECTIVE_NOISE
from cdframe.descent._loop import Round, WorkingSetMethod
from cdframe.objective._composite import Composite, Point
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._start import starting_point
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet

_FALL = 1e-6  # of the violation, that a round aims at


class Nonconvex(WorkingSetMethod):
    name = "working-set-newton"

    def __init__(self, problem: Composite, run: Run, x0: Floats | None) -> None:
        super().__init__(run, WorkingSet())
        self._problem, self._standstill = problem, Standstill()
        self._point, self._data = starting_point(problem, x0)

    def check(self) -> None:
        run, point = self.run, self._point
        self._last = step = ProxGradient(self._problem, point, careful=True)
        self._scale = scale = max(abs(point.objective), self._data.resolved)
        failed = not math.isfinite(point.objective + step.violation)
        m = Measures(point.objective, scale, estimate=step.violation, failed=failed, convex=False)
        m = m._replace(dual_residual=math.sqrt(m.relative(step.violation)))
        checkpoint = Checkpoint.of(point.x, np.zeros(0), m, run.tol, 0.0, math.nan)
        run.report(checkpoint, point.objective, OBJECTIVE_NOISE * scale)
        if self._standstill.update(point.objective, step.violation) and run.tol > 0:
            run.give_up()

    def next_round(self) -> Round:
        pieces, left_out = self.working_set.choose(self._last)
        goal = max(_FALL * max(self._last.violation, left_out), self.run.tol**2 * self._scale / 4)
        return Round(self._problem, self._point, pieces, InnerTolerance(goal, goal))

    def move_to(self, end: Point) -> None:
        self._point = end
