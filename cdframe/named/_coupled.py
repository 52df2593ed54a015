"""What Fercoq's two algorithms share when there is an h: the coupling, the steps, the loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.certify._saddle import Saddle
from cdframe.engine._coupling import Coupling
from cdframe.engine._metric import Metric
from cdframe.engine._state import State
from cdframe.hints._task import Task
from cdframe.named._drive import check_spacing, count_epochs
from cdframe.named._plain import Plain, curvature_bounds
from cdframe.objective._composite import Point
from cdframe.objective._parts import Mapped, Parts
from cdframe.objective._scaling import Scaling
from cdframe.results._result import Status
from cdframe.routes._with_h import with_h
from cdframe.runtime._costs import BRIEF_WORK

_EPOCHS_TO_DIAGNOSIS = 10_000


class Coupled:
    """The terms h with one penalty per piece, `rho * scaling.rows`, and the curvature it adds."""

    def __init__(self, plain: Plain, h: Mapped, scaling: Scaling, run: Run) -> None:
        self.plain, self.h, self.scaling = plain, h, scaling
        self.rho = scaling.penalty * run.settings.balance
        g, columns = plain.problem.g, h.matrix.columns()
        touched = sp.csc_array(h.matrix.data != 0)
        if g.edges is not None:
            merge = (np.ones(g.size, np.bool_), np.arange(g.size), g.edges)
            touched = (touched @ sp.csc_array(merge, shape=(g.size, g.count))).tocsc()
        touched.sort_indices()
        rows, edges = (np.array(v, np.int64) for v in (touched.indices, touched.indptr))
        self.coupling = Coupling(columns, h.terms, rows, edges)
        self._columns, self._run = columns, run
        self._anchor: tuple[Floats, Floats] | None = None

    def added_curvature(self, weights: Floats) -> Floats:
        """The largest eigenvalue of each piece's Ah' W Ah, or zero."""
        g = self.plain.problem.g
        loss = (self._columns, weights, np.zeros(len(weights)))
        state = State(g, np.zeros(g.size), np.zeros(g.size), None, [loss])
        diagonal = self.h.matrix.squares(weights)
        return Metric(state, diagonal, self._run.clock).curvatures

    def own_curvature(self, added: Floats) -> Floats:
        """f's Lipschitz constants. The stand-in for zero is needed only where h adds nothing."""
        return np.where(self.plain.metric.curved | (added == 0), self.plain.metric.curvatures, 0.0)

    def rebalance(self, x: Floats, y: Floats, added: Floats, weights: Floats) -> None:
        """Move rho toward the value that gives x and y equal distances to travel.

        `added` and `weights` are the primal and the dual steps' metrics at rho = 1.
        """
        anchor, self._anchor = self._anchor, (x, y)
        if anchor is None:
            return
        g = self.plain.problem.g
        primal = float(added @ g.sums((x - anchor[0]) ** 2))
        dual = float(((y - anchor[1]) ** 2 / weights).sum())
        if not (0 < primal + dual < math.inf):
            return
        balanced = math.sqrt(dual / primal) if primal else math.inf
        # Below the curvature that f has anyway, a smaller rho would lengthen no step.
        balanced = max(balanced, 0.3 * self.scaling.free_penalty)
        self.rho = min(max(math.sqrt(self.rho * balanced), self.rho / 3), self.rho * 3)
        self.rho = min(max(self.rho, 1e-3 * self.scaling.penalty), 1e4 * self.scaling.penalty)


class PairStepper(Protocol):
    def advance(self, epochs: int, point: Point, y: Floats) -> tuple[Floats, Floats, int]:
        """Go on from the last answer. Return the next x and y, and the updates made."""


def _diagnose(parts: Parts, run: Run, error: float) -> None:
    """These iterates give a ray too roughly to prove it. If they go nowhere, ask for a proof."""
    if error > 1e-3:
        search = run.sequel(checks=200)
        with_h(Task(parts), search, None, None)
        if search.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            run.conclude(search, search.status)


def drive_pair(
    method: str,
    parts: Parts,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    screening: Any,
    make: Callable[[Coupled], PairStepper],
) -> None:
    if _options.flag("screening", screening):
        raise ValueError("screening is safe only without h terms: use screening=False")
    task = Task(parts)
    bounds = curvature_bounds(task.composite, method)
    (problem, h, scaling, _, monitor), (point, y) = Saddle.starting(task, run, x0, y0, True)
    stepper = make(Coupled(Plain(problem, bounds, point, run.clock), h, scaling, run))
    diagnosed = False
    patience = 3 * BRIEF_WORK + _EPOCHS_TO_DIAGNOSIS * (problem.pass_cost + h.matrix.pass_cost)
    while True:
        monitor.check(point, y)
        if run.status is None and not diagnosed and run.tol > 0 and run.clock.work >= patience:
            diagnosed = True
            _diagnose(parts, run, monitor.error)
        if run.status is not None:
            return
        epochs = check_spacing(run, problem.pass_cost + 10 * h.matrix.pass_cost)
        x, y, updates = stepper.advance(epochs, point, y)
        count_epochs(run, updates, problem.g.count)
        point = problem.at(x)
