"""Minimises a quadratic model of the smooth part, plus g, as cheaply as it can."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cdframe._types import EPS, Floats
from cdframe.atoms._steps import flat_curvature
from cdframe.engine._anderson import Anderson
from cdframe.engine._descent import Descent
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Shuffle, neighbours
from cdframe.engine._state import State
from cdframe.matrix import StoredMatrix
from cdframe.matrix._gram import gram_cost
from cdframe.methods._composite import Composite, Point
from cdframe.methods._hessian import Hessian
from cdframe.methods._row_newton import RowNewton
from cdframe.methods._run import Budget
from cdframe.methods._support_newton import MAX_FACTORED, Support, factoring_cost

_ANDERSON_MEMORY = 7
_SHUFFLED_EPOCHS = 15
_CHEAP = 8  # a Gram matrix priced below this many passes is bought before any sweep
_GRAM_SHARE = 1 / 3  # of its cost to sweep first, since it also makes every Newton step cheap
_EAGER = 0.1  # the share of a Newton step's price to sweep first, when one is expected to pay
_SWEEPS_BEFORE_ITERATING = 60


class Goal(NamedTuple):
    """When to stop, in terms of an epoch's change.

    `rough` must be reached; `fine` is pursued as long as that costs less than `spare_work`.
    """

    rough: float
    fine: float
    spare_work: float = 0.0


@dataclass
class Ledger:
    """What one model learns for the next."""

    gram_bought: bool = False
    newton_finished: bool = False  # a Newton step did in the last solve what sweeps had not
    row_newton: RowNewton = field(default_factory=RowNewton)


class Model:
    """The problem with its losses' curvatures frozen at `weights`.

    It buys a Gram matrix or a Newton step once the sweeps have cost a good part of its price, and
    sooner if that is low or if the last model needed one.
    """

    def __init__(
        self, problem: Composite, weights: list[Floats], seed: int, ledger: Ledger
    ) -> None:
        self._ledger = ledger
        self.weights, self.problem = weights, problem
        ledger.row_newton.begin(problem)
        self._metric: Metric | None = None
        self._gram: Floats | None = None
        self._swept = 0.0  # work since the last purchase
        self._newton_price = factoring_cost(0)
        self._patience = 1.0
        # Fresh permutations are best at first, and always on box-constrained duals. Later,
        # extrapolation gains more, and it needs an order that repeats.
        boxed = "indicator" in problem.g.atoms.traits and problem.g.widest == 1
        together = neighbours(problem.g.count, problem.pass_cost)
        self._selection = Shuffle(seed, math.inf if boxed else _SHUFFLED_EPOCHS, together)
        self._unknown = [loss.matrix for loss in problem.losses if loss.known_gram() is None]
        self._gram_price = self._price_of_gram()

    @cached_property
    def _diagonal(self) -> Floats:
        if self._gram is None:
            return self.problem.diagonal(self.weights)
        return np.maximum(self._gram.diagonal(), 0)

    def _price_of_gram(self) -> float:
        problem, size = self.problem, self.problem.g.size
        stored = sum(matrix.nnz for matrix in problem.matrices)
        if any(m.nnz > m.room and not m.has_columns for m in problem.matrices):
            return 0.0  # there is no other way
        if not problem.losses or 0.6 * size**2 > problem.pass_cost or size**2 > stored / 2:
            return math.inf
        return _GRAM_SHARE * self._hessian_cost(size)

    def _hessian_cost(self, size: int) -> float:
        if self._gram is not None:
            return 0.0
        share = size / self.problem.g.size
        return sum(gram_cost(m.shape[0], size, share * m.nnz) for m in self._unknown)

    def minimise(self, point: Point, goal: Goal, forcing: float, budget: Budget) -> Outcome:
        """Stop at the goal, or when the next epoch's change would be about `forcing` times the
        first one's."""
        x, watch = point.x.copy(), budget.watch
        spare_until = watch.work + goal.spare_work
        if self._gram is None and self._wants_gram_first():
            spare_until = self._buy_gram(budget)
        self._start(x, point, budget)
        first, target, work = None, goal.fine, 0.0
        # After a solve that needed Newton, as along a path, the next need not pay so long first.
        self._patience = _EAGER if self._ledger.newton_finished else 1.0
        self._ledger.newton_finished = False
        while True:
            updates, before = self._descent.updates, watch.work
            met = self._descent.run(target, budget.updates - budget.used, work)
            budget.used += self._descent.updates - updates
            self._swept += watch.work - before
            change = self._descent.change
            first = change if first is None else first
            enough, rounding = 4 * forcing * first, EPS**2 * float((self._diagonal * x) @ x)
            fine = max(goal.fine, enough * (1e-2 if self._gram is None else 1e-6), rounding)
            rough = max(goal.rough, enough, rounding)
            target = fine if watch.work < spare_until else rough
            if (met and change <= target) or (change == first <= target) or budget.spent:
                return Outcome(x, first, change)
            if not change < math.inf:
                return Outcome(x, math.nan, math.nan)
            # Once the rough goal is met, nothing is bought that the spare work cannot pay for.
            most = max(spare_until - watch.work, 0.0) if change <= rough else math.inf
            if self._gram_price <= min(self._swept, _GRAM_SHARE * most):
                spare_until = self._buy_gram(budget)
                self._start_on_gram(x, self._state.gradient(np.arange(len(x))), budget)
            elif self._due(most) <= 0:
                self._try_newton(x, max(target / (change or math.inf), 1e-12) / 10, budget)
            work = min(self._due(most), budget.work)
            if watch.work < spare_until:
                work = min(work, spare_until - watch.work)

    def _due(self, most: float) -> float:
        """The work of sweeps that is left before the next purchase at a price of at most this."""
        gram = self._gram_price if self._gram_price <= _GRAM_SHARE * most else math.inf
        newton = self._patience * self._newton_price if self._newton_price <= most else math.inf
        return min(gram, newton) - self._swept

    def _wants_gram_first(self) -> bool:
        problem, price = self.problem, self._gram_price
        if price == math.inf:
            return False
        # A matrix stored by rows gives its Gram matrix as it lies, but sweeps would need a copy.
        by_rows = not all(matrix.has_columns for matrix in problem.matrices)
        cheap = problem.quadratic and price < _CHEAP * problem.pass_cost
        return cheap or by_rows or self._ledger.gram_bought

    def _start(self, x: Floats, point: Point, budget: Budget) -> None:
        problem = self.problem
        if self._gram is not None:
            self._start_on_gram(x, problem.gradient(point).copy(), budget)
            return
        linear = np.empty(len(x))
        linear[:] = problem.q if point.Qx is None else problem.q + point.Qx
        losses = [
            (loss.matrix.columns(), weights, fit.slope.copy())
            for loss, weights, fit in zip(problem.losses, self.weights, point.fits, strict=True)
        ]
        Q = None if problem.Q is None else problem.Q.columns()
        self._sweep_on(State(problem.g, x, linear, Q, losses), x, budget)

    def _start_on_gram(self, x: Floats, gradient: Floats, budget: Budget) -> None:
        assert self._gram is not None
        Q = StoredMatrix.trusted(self._gram.T).columns()
        self._sweep_on(State(self.problem.g, x, gradient, Q, []), x, budget)

    def _sweep_on(self, state: State, x: Floats, budget: Budget) -> None:
        problem, self._state = self.problem, state
        self._metric = self._metric or Metric(self._state, self._diagonal, budget.watch)
        if self._metric.has_flat:
            gradient = self._state.gradient(np.arange(len(x)))
            self._metric.lend(flat_curvature(problem.g, x, gradient, problem.q))
        self._anderson = Anderson(self._state, _ANDERSON_MEMORY)
        self._descent = Descent(
            self._state, self._metric, self._selection, self._anderson, budget.watch, eager=True
        )

    def _buy_gram(self, budget: Budget) -> float:
        """Form the Gram matrix. Return the work up to which to make the most of it."""
        size, self._ledger.gram_bought = self.problem.g.size, True
        price = self._hessian_cost(size)
        gram = self.problem.hessian(self.weights, np.arange(size), keep=True)
        self._gram = np.ascontiguousarray(gram)
        budget.watch.charge(price)
        self._gram_price, self._swept, self._newton_price = math.inf, 0.0, factoring_cost(0)
        return budget.watch.work + price

    def _try_newton(self, x: Floats, fall: float, budget: Budget) -> None:
        """Take a Newton step if the sweeps have paid for it. `fall` is the accuracy still due."""
        if self._gram is None and self._ledger.row_newton.suits(self.problem, self._descent.moved):
            self._try_row_newton(x, budget)
            return
        scalar = self.problem.g.widest == 1
        if scalar and not self._affordable(self._descent.moved // 2):
            return
        support = self.support(x)
        entries, size = support.entries, len(support.entries)
        if not self._affordable(size):
            return
        values = None
        if size and self._factoring_price(size) * min(self._patience, 1) <= self._swept:
            values = self._factored_step(support, budget)
        elif size:
            share = Budget(budget.watch, min(self._swept, budget.work))
            products = Hessian(self.problem, self.weights, entries)
            values = support.iterative_step(products, self._state.gradient(entries), fall, share)
            self._patience *= 1.5  # longer runs gain more, and lead to a factorisation in the end
        self._swept = 0.0
        if values is None:
            self._patience *= 2
            return
        self._state.move(support.entries, values)
        self._ledger.newton_finished, self._patience = (
            self._patience < 1.4,
            max(self._patience, 0.5),
        )
        self._anderson.restart()

    def _factored_step(self, support: Support, budget: Budget) -> Floats | None:
        size = len(support.entries)
        extra = min(size, self.problem.g.size - size)
        while extra and self._factoring_price(size + extra) > 2 * self._factoring_price(size):
            extra = 2 * extra // 3
        gradient = self._state.gradient(np.arange(self.problem.g.size))
        support.admit(gradient, extra)
        entries = support.entries
        if self._gram is None:
            hessian = self.problem.hessian(self.weights, entries)
        else:
            hessian = self._gram.take(entries, 0).take(entries, 1)
        budget.watch.charge(self._factoring_price(len(entries)) + self._state.pass_cost)
        return support.factored_step(hessian, gradient[entries])

    def _try_row_newton(self, x: Floats, budget: Budget) -> None:
        assert self._metric is not None
        rows = self._ledger.row_newton
        self._newton_price = cost = rows.iteration_cost(self._descent.moved)
        if self._swept < self._patience * cost:
            return
        entries, self._swept, self._patience = np.arange(len(x)), 0.0, 1.0
        gradient, curvatures = self._state.gradient(entries), self._metric.curvatures
        values, iterations = rows.step(self.problem, self.weights, x, gradient, curvatures)
        budget.watch.charge(iterations * cost)
        if values is not None:
            self._state.move(entries, values)
            self._anderson.restart()

    def support(self, x: Floats) -> Support:
        """The support of the point that the last sweep ended on."""
        assert self._metric is not None
        return Support(self.problem.g, x, self._descent.subgradients, 1 / self._metric.curvatures)

    def _factoring_price(self, size: int) -> float:
        return factoring_cost(size) + self._hessian_cost(size) if size <= MAX_FACTORED else math.inf

    def _affordable(self, size: int) -> bool:
        price = self._factoring_price(size)
        if self._gram is None:
            sweep = 2 * self._state.pass_cost * size / self.problem.g.size
            iterating = _SWEEPS_BEFORE_ITERATING * (sweep + 3e4) + factoring_cost(0)
            price = price if price < 4 * iterating else iterating  # a factorisation is far surer
        self._newton_price = price
        return self._swept >= self._patience * price


class Outcome(NamedTuple):
    """The model's minimiser, and the change of the first and the last epoch."""

    x: Floats
    first_change: float
    last_change: float
