"""Coordinate descent on the dual, for wide problems with a quadratic g, whose solutions are dense.

With g(x) + q'x = x'Cx / 2 + b'x, the dual is to minimise F*(w) + |A'w + b|^2 / 2 in the metric of
the inverse of C, and x = -C^-1 (A'w + b). That is the same sweep, over the rows of A
(Shalev-Shwartz and Zhang, 2013).

A few variables, such as an intercept, may have no curvature. Each is lent one, around a centre that
follows it after every epoch: the method of multipliers for its constraint on w.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._monitor import Monitor
from cdframe.certify._run import Run
from cdframe.certify._stall import Stall
from cdframe.certify._unpenalised import FEW_UNPENALISED
from cdframe.descent._loop import Method
from cdframe.engine._descent import Descent
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Shuffle, neighbours
from cdframe.engine._state import State
from cdframe.matrix import StoredMatrix
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import shared_if_equal, weighted_squares
from cdframe.runtime._costs import USUAL_EPOCHS

_IDLE_EPOCHS = 30  # that do not halve the change, after which the dual is given up
_FEWEST_ENTRIES = 10_000  # that repay setting the dual up
# The variables without curvature add this share to the dual's curvature in an average row.
_LENT_SHARE = 0.05


def dual_sweeps_cost(problem: Composite) -> float:
    """Sweeps are the quicker on the side with fewer variables, which has the better condition."""
    if ridge_curvature(problem) is None:
        return math.inf
    A = problem.losses[0].matrix
    share = max(A.shape[0] / problem.g.size, _FEWEST_ENTRIES / (A.nnz or 1))
    return share * USUAL_EPOCHS * problem.pass_cost


def ridge_curvature(problem: Composite) -> Floats | None:
    """C, if the dual route applies."""
    g = problem.g
    if problem.Q is not None or len(problem.losses) != 1 or "quadratic" not in g.atoms.traits:
        return None
    (loss,) = problem.losses
    if loss.terms.edges is not None or not loss.matrix.has_rows or loss.matrix.distributed:
        return None
    if not all(table.operations & {"gradient"} for table in g.atoms.tables):
        return None
    zero = np.zeros(g.size)
    curvature = g.curvature(zero, g.gradient(zero))
    free = ~(curvature > 0)
    if free.sum() > FEW_UNPENALISED or free.all() or not loss.matrix.squares()[free].all():
        return None
    return curvature


class _Dual:
    """The dual point w, and the sweep that moves it."""

    def __init__(self, problem: Composite, curvature: Floats, start: Point, run: Run) -> None:
        (loss,), g = problem.losses, problem.g
        self._problem, self._matrix, self._terms = problem, loss.matrix, loss.atoms
        self._free = free = np.flatnonzero(curvature == 0)
        self._proximal_centre = start.x[free]
        if len(free):
            squares, curved = loss.matrix.squares(), curvature > 0
            rest = float((squares[curved] / curvature[curved]).sum()) or 1.0
            curvature = curvature.copy()
            curvature[free] = len(free) * squares[free] / (_LENT_SHARE * rest)
        self._curvature = shared_if_equal(curvature)
        self._b = g.gradient(np.zeros(g.size)) + problem.q
        size, rows, inverse = loss.atoms.size, loss.matrix.rows(), 1 / self._curvature
        self._w = start.loss_values[0].gradient.copy() if start.x.any() else np.zeros(size)
        self._minus_x = -self._x()
        state = State(loss.atoms, self._w, np.zeros(size), None, [(rows, inverse, self._minus_x)])
        diagonal = weighted_squares(StoredMatrix.trusted(rows), inverse)
        metric = Metric(state, diagonal, run.clock)
        metric.lend(np.full(size, 1e-9 * (diagonal.max() or 1.0)))
        order = Shuffle(run.next_seed(), math.inf, neighbours(size, state.pass_cost))
        self._descent = Descent(state, metric, order, None, run.clock, eager=True, dual=True)
        self._now = self._w, self._descent.subgradients, self._minus_x
        self._before: list[Floats] | None = None
        self._clock = run.clock

    def _x(self) -> Floats:
        x = (self._matrix.rmatvec(self._w) + self._b) / -self._curvature
        x[self._free] += self._proximal_centre
        return x

    def epoch(self, goal: float) -> float:
        """Sweep until all rows have had a turn, and return the change of that last sweep."""
        while True:
            updates = self._descent.updates
            self._sweep(goal)
            if self._descent.updates - updates == len(self._w) or self._clock.expired:
                return self._descent.change

    def _sweep(self, goal: float) -> None:
        self._descent.run(goal, 1, math.inf)
        self._retreat()
        drift = -self._minus_x[self._free] - self._proximal_centre
        self._proximal_centre = self._proximal_centre + drift
        self._minus_x[self._free] -= drift
        self._before = [now.copy() for now in self._now]

    def _retreat(self) -> None:
        """An epoch overshoots where rows are alike. Go back along its move, to where the secant of
        the dual's slope is zero."""
        if self._before is None:
            return
        moves = [now - before for now, before in zip(self._now, self._before, strict=True)]
        pull = self._curvature * moves[2]
        slope = float(self._descent.subgradients @ moves[0] + self._minus_x @ pull)
        curvature = float(moves[1] @ moves[0] + moves[2] @ pull)
        if 0 < 2 * slope < curvature:
            for now, move in zip(self._now, moves, strict=True):
                now -= slope / curvature * move

    def primal(self) -> tuple[Point, float]:
        """The point that belongs to w, and its gap, which is infinite unless w is feasible."""
        x, w = self._x(), self._w
        x[self._free] = self._proximal_centre
        point = self._problem.at(x)
        if len(self._free) or not math.isfinite(point.objective):
            return point, math.inf
        near, gaps = self._terms.fenchel_young(point.loss_values[0].z, w)
        feasible = np.allclose(near, w, rtol=1e-14, atol=1e-15 * np.abs(w).max())
        return point, float(np.maximum(gaps, 0).sum()) if feasible else math.inf


class DualSweeps(Method):
    """`best` is the lowest primal point so far. `is_slow` asks for another method to take over."""

    name = "dual-cd"

    def __init__(self, monitor: Monitor, curvature: Floats, start: Point) -> None:
        super().__init__(monitor.run)
        self._monitor, self._curvature, self.best, self.is_slow = monitor, curvature, start, False
        self._dual: _Dual | None = None
        self._stall, self._gained = Stall(_IDLE_EPOCHS), 0.0
        self._target: float | None = None  # for the change of an epoch

    def check(self) -> None:
        monitor = self._monitor
        if self._dual is None:
            if self.best.x.any():  # a warm start may need no work at all
                monitor.check(self.best)
            return
        point, gap = self._dual.primal()
        if not math.isfinite(point.objective):
            self.is_slow = True
            return
        self.best = min(self.best, point, key=lambda p: p.objective)
        if not monitor.accept(point, gap):
            monitor.check(self.best)
        fall = 0.5 * monitor.allowed_gap / (monitor.measures.gap or 1.0)
        self._target = self._change * min(0.5, max(fall, 1e-4))

    def step(self) -> None:
        run, target = self.run, self._target or 0.0
        self._dual = self._dual or _Dual(self._monitor.problem, self._curvature, self.best, run)
        for _ in range(run.stride(math.inf)):
            self._change = change = self._dual.epoch(target)
            run.epochs, self._gained = run.epochs + 1, self._gained + change
            self.is_slow = self._stall.update(change) or change == 0
            if self._target is None:  # the dual's whole gain stands in for the objective
                target = run.tol * self._gained / 8
            if not change > target or self.is_slow or run.clock.expired:
                break
