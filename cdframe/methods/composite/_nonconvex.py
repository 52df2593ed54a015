"""Descent on a problem whose f is not convex, to a stationary point.

Proximal Newton needs no convexity of f where the model's curvature is kept from being negative and
a line search follows (Tseng and Yun, 2009). Duality does, so there is no gap and no screening.
"""

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.certificates._measures import Measures
from cdframe.certificates._tolerances import OBJECTIVE_NOISE
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Parts
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._start import starting_point
from cdframe.stopping._run import Checkpoint, Run
from cdframe.stopping._stall import Stall
from cdframe.subproblem._quadratic_model import InnerTolerance
from cdframe.subproblem._working_set import WorkingSet

_PATIENCE = 30  # rounds that lower neither the objective nor the violation
_FALL = 1e-6  # of the violation, that a round aims at


def to_stationary_point(parts: Parts, run: Run, x0: Floats | None) -> str:
    problem, working_set = Composite.of(parts), WorkingSet()
    point, data = starting_point(problem, x0)
    stalls = Stall(_PATIENCE, gain=OBJECTIVE_NOISE), Stall(_PATIENCE)
    while True:
        step = ProxGradient(problem, point, careful=True)
        failed = not math.isfinite(point.objective + step.violation)
        scale = max(abs(point.objective), data.resolved)
        m = Measures(point.objective, scale, estimate=step.violation, failed=failed, convex=False)
        m = m._replace(dual_residual=math.sqrt(m.relative(step.violation)))
        checkpoint = Checkpoint.of(point.x, np.zeros(0), m, run.tol, 0.0, math.nan)
        run.report(checkpoint, point.objective, OBJECTIVE_NOISE * scale)
        if stalls[0].update(point.objective) & stalls[1].update(step.violation) and run.tol > 0:
            run.give_up()
        if run.status is not None:
            return "working-set-newton"
        pieces, left_out = working_set.choose(step)
        goal = max(_FALL * max(step.violation, left_out), run.tol**2 * scale / 4)
        with run.round(problem.g.count) as budget:
            tolerance = InnerTolerance(goal, goal)
            point = working_set.descend(problem, point, pieces, tolerance, budget, run.next_seed)
