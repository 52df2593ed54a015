"""The engine, set up on a quadratic model: over the columns, or over their Gram matrix."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from cdframe.base._types import EPS, Floats, Indices
from cdframe.engine._anderson import Anderson
from cdframe.engine._descent import Descent
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Shuffle, neighbours
from cdframe.engine._state import State
from cdframe.engine._steps import flat_curvature
from cdframe.matrix import StoredMatrix
from cdframe.objective._composite import Composite, Point
from cdframe.runtime._clock import WorkClock
from cdframe.runtime._costs import gram_cost
from cdframe.subproblem._support_newton import Support

_ANDERSON_MEMORY = 7
_SHUFFLED_EPOCHS = 15


class QuadraticModel:
    """The problem with its losses' curvatures frozen at `weights`. `descent` moves `x`."""

    def __init__(self, problem: Composite, weights: list[Floats], seed: int) -> None:
        self.problem, self.weights = problem, weights
        self.gram: Floats | None = None
        self._metric: Metric | None = None
        # Fresh permutations are best at first, and always on box-constrained duals. Later,
        # extrapolation gains more, and it needs an order that repeats.
        boxed = "indicator" in problem.g.atoms.traits and problem.g.widest == 1
        together = neighbours(problem.g.count, problem.pass_cost)
        self._selection = Shuffle(seed, math.inf if boxed else _SHUFFLED_EPOCHS, together)
        self._unknown = [loss.matrix for loss in problem.losses if loss.known_gram() is None]

    @cached_property
    def _diagonal(self) -> Floats:
        if self.gram is None:
            return self.problem.diagonal(self.weights)
        return np.maximum(self.gram.diagonal(), 0)

    def start(self, point: Point, clock: WorkClock) -> None:
        problem, self.x = self.problem, point.x.copy()
        if self.gram is not None:
            self.go_on_with_gram(problem.gradient(point).copy(), clock)
            return
        linear = np.empty(len(self.x))
        linear[:] = problem.q if point.Qx is None else problem.q + point.Qx
        losses = [
            (loss.matrix.columns(), weights, at_z.gradient.copy())
            for loss, weights, at_z in zip(
                problem.losses, self.weights, point.loss_values, strict=True
            )
        ]
        Q = None if problem.Q is None else problem.Q.columns()
        self._sweep_on(State(problem.g, self.x, linear, Q, losses), clock)

    def form_gram(self) -> None:
        gram = self.problem.hessian(self.weights, np.arange(self.problem.g.size), keep=True)
        self.gram = np.ascontiguousarray(gram)

    def go_on_with_gram(self, gradient: Floats, clock: WorkClock) -> None:
        assert self.gram is not None
        Q = StoredMatrix.trusted(self.gram.T).columns()
        self._sweep_on(State(self.problem.g, self.x, gradient, Q, []), clock)

    def _sweep_on(self, state: State, clock: WorkClock) -> None:
        self._state, self.pass_cost = state, state.pass_cost
        self._metric = metric = self._metric or Metric(state, self._diagonal, clock)
        if metric.has_flat:
            metric.lend(flat_curvature(self.problem.g, self.x, self.gradient(), self.problem.q))
        self.curvatures = metric.curvatures
        self._anderson = Anderson(state, _ANDERSON_MEMORY)
        self.descent = Descent(state, metric, self._selection, self._anderson, clock, eager=True)

    def rounding(self) -> float:
        """The change of an epoch that moves x only in its last digits."""
        return EPS**2 * float((self._diagonal * self.x) @ self.x)

    def gradient(self, entries: Indices | None = None) -> Floats:
        return self._state.gradient(np.arange(len(self.x)) if entries is None else entries)

    def hessian(self, entries: Indices) -> Floats:
        if self.gram is None:
            return self.problem.hessian(self.weights, entries)
        return self.gram.take(entries, 0).take(entries, 1)

    def hessian_cost(self, size: int) -> float:
        if self.gram is not None:
            return 0.0
        share = size / self.problem.g.size
        return sum(gram_cost(m.shape[0], size, share * m.nnz) for m in self._unknown)

    def support(self, x: Floats) -> Support:
        """The support of the point that the last sweep ended on."""
        return Support(self.problem.g, x, self.descent.subgradients, 1 / self.curvatures)

    def move(self, entries: Indices, values: Floats) -> None:
        self._state.move(entries, values)
        self._anderson.restart()
