"""Minimises a quadratic model of the smooth part, plus g, as cheaply as it can."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdframe._deadline import until_deadline
from cdframe._types import Floats
from cdframe.methods._composite import Point
from cdframe.methods._hessian import Hessian
from cdframe.methods._row_newton import RowNewton
from cdframe.methods._run import Budget
from cdframe.methods._support_newton import MAX_FACTORED, Support, factoring_cost
from cdframe.methods._sweeper import Sweeper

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


class Outcome(NamedTuple):
    """The model's minimiser, and the change of the first and the last epoch."""

    x: Floats
    first_change: float
    last_change: float


class Model:
    """Sweeps, and buys a Gram matrix or a Newton step once that has cost a good part of its price.

    It buys sooner if the price is low, or if the last model needed one.
    """

    def __init__(self, sweeper: Sweeper, ledger: Ledger) -> None:
        self.sweeper, self._ledger = sweeper, ledger
        ledger.row_newton.begin(sweeper.problem)
        self._swept = 0.0  # work since the last purchase
        self._patience = 1.0
        self._gram_price, self._newton_price = self._price_of_gram(), factoring_cost(0)

    def minimise(self, point: Point, goal: Goal, forcing: float, budget: Budget) -> Outcome:
        """Stop at the goal, or when the next epoch's change would be about `forcing` times the
        first one's."""
        x, spare_until = point.x, budget.watch.work + goal.spare_work
        with until_deadline(budget.watch):
            if self._wants_gram_first():
                spare_until = self._buy_gram(budget)
            self.sweeper.start(point, budget.watch)
            x = self.sweeper.x
            return self._descend(goal, forcing, budget, spare_until)
        return Outcome(x, 0.0, 0.0)

    def _descend(self, goal: Goal, forcing: float, budget: Budget, spare_until: float) -> Outcome:
        sweeper, watch = self.sweeper, budget.watch
        first, target, work = None, goal.fine, 0.0
        # After a solve that needed Newton, as along a path, the next need not pay so long first.
        self._patience = _EAGER if self._ledger.newton_finished else 1.0
        self._ledger.newton_finished = False
        while True:
            descent = sweeper.descent
            updates, before = descent.updates, watch.work
            met = descent.run(target, budget.updates - budget.used, work)
            budget.used += descent.updates - updates
            self._swept += watch.work - before
            change = descent.change
            first = change if first is None else first
            enough, rounding = 4 * forcing * first, sweeper.rounding()
            fine = max(goal.fine, enough * (1e-2 if sweeper.gram is None else 1e-6), rounding)
            rough = max(goal.rough, enough, rounding)
            target = fine if watch.work < spare_until else rough
            if (met and change <= target) or (change == first <= target) or budget.spent:
                return Outcome(sweeper.x, first, change)
            if not change < math.inf:
                return Outcome(sweeper.x, math.nan, math.nan)
            # Once the rough goal is met, nothing is bought that the spare work cannot pay for.
            most = max(spare_until - watch.work, 0.0) if change <= rough else math.inf
            if self._gram_price <= min(self._swept, _GRAM_SHARE * most):
                spare_until = self._buy_gram(budget)
                sweeper.go_on_with_gram(sweeper.gradient(), watch)
            elif self._due(most) <= 0:
                self._try_newton(max(target / (change or math.inf), 1e-12) / 10, budget)
            work = min(self._due(most), budget.work)
            if watch.work < spare_until:
                work = min(work, spare_until - watch.work)

    def _due(self, most: float) -> float:
        """The work of sweeps that is left before the next purchase at a price of at most this."""
        gram = self._gram_price if self._gram_price <= _GRAM_SHARE * most else math.inf
        newton = self._patience * self._newton_price if self._newton_price <= most else math.inf
        return min(gram, newton) - self._swept

    def _price_of_gram(self) -> float:
        problem = self.sweeper.problem
        size, stored = problem.g.size, sum(matrix.nnz for matrix in problem.matrices)
        if any(m.nnz > m.room and not m.has_columns for m in problem.matrices):
            return 0.0  # there is no other way
        if not problem.losses or 0.6 * size**2 > problem.pass_cost or size**2 > stored / 2:
            return math.inf
        return _GRAM_SHARE * self.sweeper.hessian_cost(size)

    def _wants_gram_first(self) -> bool:
        problem, price = self.sweeper.problem, self._gram_price
        if price == math.inf:
            return False
        # A matrix stored by rows gives its Gram matrix as it lies, but sweeps would need a copy.
        by_rows = not all(matrix.has_columns for matrix in problem.matrices)
        cheap = problem.quadratic and price < _CHEAP * problem.pass_cost
        return cheap or by_rows or self._ledger.gram_bought

    def _buy_gram(self, budget: Budget) -> float:
        """Return the work up to which to make the most of the Gram matrix."""
        price = self.sweeper.hessian_cost(self.sweeper.problem.g.size)
        self.sweeper.form_gram()
        budget.watch.charge(price)
        self._gram_price, self._swept, self._newton_price = math.inf, 0.0, factoring_cost(0)
        self._ledger.gram_bought = True
        return budget.watch.work + price

    def _try_newton(self, fall: float, budget: Budget) -> None:
        """Take a Newton step if the sweeps have paid for it. `fall` is the accuracy still due."""
        sweeper, problem, moved = self.sweeper, self.sweeper.problem, self.sweeper.descent.moved
        if sweeper.gram is None and self._ledger.row_newton.suits(problem, moved):
            self._try_row_newton(budget)
            return
        if problem.g.widest == 1 and not self._affordable(moved // 2):
            return
        support = sweeper.support(sweeper.x)
        entries, size, values = support.entries, len(support.entries), None
        if not self._affordable(size):
            return
        if size and self._factoring_price(size) * min(self._patience, 1) <= self._swept:
            values = self._factored_step(support, budget)
        elif size:
            share = Budget(budget.watch, min(self._swept, budget.work))
            products = Hessian(problem, sweeper.weights, entries)
            values = support.iterative_step(products, sweeper.gradient(entries), fall, share)
            self._patience *= 1.5  # longer runs gain more, and lead to a factorisation in the end
        self._swept = 0.0
        if values is None:
            self._patience *= 2
            return
        sweeper.move(support.entries, values)
        self._ledger.newton_finished = self._patience < 1.4
        self._patience = max(self._patience, 0.5)

    def _factored_step(self, support: Support, budget: Budget) -> Floats | None:
        sweeper, size = self.sweeper, len(support.entries)
        extra = min(size, len(sweeper.x) - size)
        while extra and self._factoring_price(size + extra) > 2 * self._factoring_price(size):
            extra = 2 * extra // 3
        gradient = sweeper.gradient()
        support.admit(gradient, extra)
        entries = support.entries
        budget.watch.charge(self._factoring_price(len(entries)) + sweeper.pass_cost)
        return support.factored_step(sweeper.hessian(entries), gradient[entries])

    def _try_row_newton(self, budget: Budget) -> None:
        sweeper, rows = self.sweeper, self._ledger.row_newton
        self._newton_price = cost = rows.iteration_cost(sweeper.descent.moved)
        if self._swept < self._patience * cost:
            return
        self._swept, self._patience = 0.0, 1.0
        values, iterations = rows.step(sweeper)
        budget.watch.charge(iterations * cost)
        if values is not None:
            sweeper.move(np.arange(len(values)), values)

    def _factoring_price(self, size: int) -> float:
        if size > MAX_FACTORED:
            return math.inf
        return factoring_cost(size) + self.sweeper.hessian_cost(size)

    def _affordable(self, size: int) -> bool:
        price, sweeper = self._factoring_price(size), self.sweeper
        if sweeper.gram is None:
            sweep = 2 * sweeper.pass_cost * size / len(sweeper.x)
            iterating = _SWEEPS_BEFORE_ITERATING * (sweep + 3e4) + factoring_cost(0)
            price = price if price < 4 * iterating else iterating  # a factorisation is far surer
        self._newton_price = price
        return self._swept >= self._patience * price
