"""Minimises a quadratic model of the smooth part, plus g, as cheaply as it can."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdframe.base._types import Floats
from cdframe.objective._composite import Point
from cdframe.objective._hessian import Hessian
from cdframe.runtime._costs import MAX_FACTORED, PRODUCT_OVERHEAD, factoring_cost
from cdframe.runtime._deadline import Budget, until_deadline
from cdframe.subproblem._quadratic_model import QuadraticModel
from cdframe.subproblem._ssnal import Ssnal
from cdframe.subproblem._support_newton import Support

_CHEAP = 8  # a Gram matrix that costs less than this many passes is formed before any sweep
_GRAM_SHARE = 1 / 3  # of its cost to sweep first, since it also makes every Newton step cheap
_EAGER = 0.1  # the share of a Newton step's cost to sweep first, when one is expected to pay
_SWEEPS_BEFORE_ITERATING = 60


class InnerTolerance(NamedTuple):
    """When to stop, in terms of an epoch's change.

    `rough` must be reached; `fine` is pursued as long as that costs less than `spare_work`.
    """

    rough: float
    fine: float
    spare_work: float = 0.0


@dataclass
class SolverHistory:
    """What one model learns for the next."""

    gram_formed: bool = False
    newton_finished: bool = False  # a Newton step did in the last solve what sweeps had not
    ssnal: Ssnal = field(default_factory=Ssnal)


class Outcome(NamedTuple):
    """The model's minimiser, and the change of the first and the last epoch."""

    x: Floats
    first_change: float
    last_change: float


class QuadraticSolver:
    """Sweeps, and turns to a Gram matrix or a Newton step after a good part of its cost.

    It does so sooner if the cost is low, or if the last model needed one.
    """

    def __init__(self, model: QuadraticModel, history: SolverHistory) -> None:
        self.model, self._history = model, history
        history.ssnal.begin(model.problem)
        self._swept = 0.0  # work since the last of those
        self._patience = 1.0
        self._gram_cost, self._newton_cost = self._cost_of_gram(), factoring_cost(0)

    def minimise(
        self, point: Point, goal: InnerTolerance, forcing: float, budget: Budget
    ) -> Outcome:
        """Stop at the goal, or when the next epoch's change would be about `forcing` times the
        first one's."""
        x, spare_until = point.x, budget.clock.work + goal.spare_work
        with until_deadline(budget.clock):
            if self._wants_gram_first():
                spare_until = self._form_gram(budget)
            self.model.start(point, budget.clock)
            x = self.model.x
            return self._descend(goal, forcing, budget, spare_until)
        return Outcome(x, 0.0, 0.0)

    def _descend(
        self, goal: InnerTolerance, forcing: float, budget: Budget, spare_until: float
    ) -> Outcome:
        model, clock = self.model, budget.clock
        first, target, work = None, goal.fine, 0.0
        # After a solve that needed Newton, as along a path, the next need not pay so long first.
        self._patience = _EAGER if self._history.newton_finished else 1.0
        self._history.newton_finished = False
        while True:
            descent = model.descent
            updates, before = descent.updates, clock.work
            met = descent.run(target, budget.updates - budget.used, work)
            budget.used += descent.updates - updates
            self._swept += clock.work - before
            change = descent.change
            first = change if first is None else first
            enough, rounding = 4 * forcing * first, model.rounding()
            fine = max(goal.fine, enough * (1e-2 if model.gram is None else 1e-6), rounding)
            rough = max(goal.rough, enough, rounding)
            target = fine if clock.work < spare_until else rough
            if (met and change <= target) or (change == first <= target) or budget.spent:
                return Outcome(model.x, first, change)
            if not change < math.inf:
                return Outcome(model.x, math.nan, math.nan)
            # Once the rough goal is met, nothing is formed that the spare work cannot pay for.
            most = max(spare_until - clock.work, 0.0) if change <= rough else math.inf
            if self._gram_cost <= min(self._swept, _GRAM_SHARE * most):
                spare_until = self._form_gram(budget)
                model.go_on_with_gram(model.gradient(), clock)
            elif self._due(most) <= 0:
                self._try_newton(max(target / (change or math.inf), 1e-12) / 10, budget)
            work = min(self._due(most), budget.work)
            if clock.work < spare_until:
                work = min(work, spare_until - clock.work)

    def _due(self, most: float) -> float:
        """The work of sweeps that is left before the next of those that costs at most this."""
        gram = self._gram_cost if self._gram_cost <= _GRAM_SHARE * most else math.inf
        newton = self._patience * self._newton_cost if self._newton_cost <= most else math.inf
        return min(gram, newton) - self._swept

    def _cost_of_gram(self) -> float:
        problem = self.model.problem
        size, stored = problem.g.size, sum(matrix.nnz for matrix in problem.matrices)
        if any(m.nnz > m.room and not m.has_columns for m in problem.matrices):
            return 0.0  # there is no other way
        if not problem.losses or 0.6 * size**2 > problem.pass_cost or size**2 > stored / 2:
            return math.inf
        return _GRAM_SHARE * self.model.hessian_cost(size)

    def _wants_gram_first(self) -> bool:
        problem, cost = self.model.problem, self._gram_cost
        if cost == math.inf:
            return False
        # A matrix stored by rows gives its Gram matrix as it lies, but sweeps would need a copy.
        by_rows = not all(matrix.has_columns for matrix in problem.matrices)
        cheap = problem.quadratic and cost < _CHEAP * problem.pass_cost
        return cheap or by_rows or self._history.gram_formed

    def _form_gram(self, budget: Budget) -> float:
        """Return the work up to which to make the most of the Gram matrix."""
        cost = self.model.hessian_cost(self.model.problem.g.size)
        self.model.form_gram()
        budget.clock.charge(cost)
        self._gram_cost, self._swept, self._newton_cost = math.inf, 0.0, factoring_cost(0)
        self._history.gram_formed = True
        return budget.clock.work + cost

    def _try_newton(self, fall: float, budget: Budget) -> None:
        """Take a Newton step if the sweeps have paid for it. `fall` is the accuracy still due."""
        model, problem, moved = self.model, self.model.problem, self.model.descent.moved
        if model.gram is None and self._history.ssnal.suits(problem, moved):
            self._try_ssnal(budget)
            return
        if problem.g.widest == 1 and not self._affordable(moved // 2):
            return
        support = model.support(model.x)
        entries, size, values = support.entries, len(support.entries), None
        if not self._affordable(size):
            return
        if size and self._factored_step_cost(size) * min(self._patience, 1) <= self._swept:
            values = self._factored_step(support, budget)
        elif size:
            share = Budget(budget.clock, min(self._swept, budget.work))
            products = Hessian.weighted(problem, model.weights, entries)
            values = support.iterative_step(products, model.gradient(entries), fall, share)
            self._patience *= 1.5  # longer runs gain more, and lead to a factorisation in the end
        self._swept = 0.0
        if values is None:
            self._patience *= 2
            return
        model.move(support.entries, values)
        self._history.newton_finished = self._patience < 1.4
        self._patience = max(self._patience, 0.5)

    def _factored_step(self, support: Support, budget: Budget) -> Floats | None:
        model, size = self.model, len(support.entries)
        extra = min(size, len(model.x) - size)
        while extra and self._factored_step_cost(size + extra) > 2 * self._factored_step_cost(size):
            extra = 2 * extra // 3
        gradient = model.gradient()
        support.admit(gradient, extra)
        entries = support.entries
        budget.clock.charge(self._factored_step_cost(len(entries)) + model.pass_cost)
        return support.factored_step(model.hessian(entries), gradient[entries])

    def _try_ssnal(self, budget: Budget) -> None:
        model, rows = self.model, self._history.ssnal
        self._newton_cost = cost = rows.iteration_cost(model.descent.moved)
        if self._swept < self._patience * cost:
            return
        self._swept, self._patience = 0.0, 1.0
        values, iterations = rows.step(model)
        budget.clock.charge(iterations * cost)
        if values is not None:
            model.move(np.arange(len(values)), values)

    def _factored_step_cost(self, size: int) -> float:
        if size > MAX_FACTORED:
            return math.inf
        return factoring_cost(size) + self.model.hessian_cost(size)

    def _affordable(self, size: int) -> bool:
        cost, model = self._factored_step_cost(size), self.model
        if model.gram is None:
            sweep = 2 * model.pass_cost * size / len(model.x)
            iterating = _SWEEPS_BEFORE_ITERATING * (sweep + PRODUCT_OVERHEAD) + factoring_cost(0)
            cost = cost if cost < 4 * iterating else iterating  # a factorisation is far surer
        self._newton_cost = cost
        return self._swept >= self._patience * cost
