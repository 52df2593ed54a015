"""Accelerated ascent on the dual, where x follows from y entry by entry (Beck and Teboulle, 2009).

That is so for denoising and for projections, whose smooth part is a sum of parabolas.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe.base._types import Floats
from cdframe.certify._saddle import Pair, Saddle
from cdframe.descent._loop import Method
from cdframe.hints._separable import diagonal_hessian
from cdframe.objective._composite import Composite, Point
from cdframe.objective._shape import piece_means
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import ALM_ROUND_OVERHEAD, VECTOR_ENTRY_COST
from cdframe.runtime._forks import cached_property

# The power method falls short of the Lipschitz constant by a few percent after so many steps.
_POWER_STEPS, _POWER_MARGIN = 12, 1.1
_LEAST_STEPS, _CHECKED_SHARE = 30, 0.25  # between checks: at least, and of all steps so far


def separable_curvature(problem: Composite, point: Point) -> Floats | None:
    """The Hessian's diagonal, with that of a quadratic g, if it is positive and all there is."""
    g = problem.g
    if g.widest > 1 or (diagonal := diagonal_hessian(problem, point)) is None:
        return None
    if "quadratic" in g.atoms.traits:
        diagonal += g.curvature(point.x, g.gradient(point.x))
    return diagonal if diagonal.min() > 0 else None


class DualAscent(Method):
    """With the adaptive restart of O'Donoghue and Candès (2015)."""

    name = "dual-ascent"

    def __init__(self, saddle: Saddle, pair: Pair) -> None:
        super().__init__(saddle.run)
        problem, h = saddle.problem, saddle.h
        self._problem, self._h, self._monitor = problem, h, saddle.monitor
        point, self._ahead = self.pair = pair
        curvature = separable_curvature(problem, point)
        assert curvature is not None
        self._inverse, self._smooth = 1 / curvature, "quadratic" in problem.g.atoms.traits
        slope = problem.gradient(point) + (problem.g.gradient(point.x) if self._smooth else 0.0)
        self._unconstrained = point.x - slope * self._inverse
        self._age = self._count = 0
        self._cost = 2 * h.matrix.pass_cost + VECTOR_ENTRY_COST * sum(h.matrix.shape)

    @cached_property
    def _operators(self) -> tuple[Any, Any, Floats]:
        """From y to the move of x; from x to that of y; and the step of each piece of h.

        SciPy's products are the quicker on rows of so few entries.
        """
        A, terms = sp.csr_array(self._h.matrix.data, dtype=np.float64), self._h.terms
        squares = piece_means(terms, self._h.matrix.row_squares(self._inverse))
        steps = 1 / np.where(squares > 0, squares, squares.max() or 1.0)
        back = sp.csr_array(sp.diags_array(self._inverse) @ A.T)
        forth, length = sp.csr_array(sp.diags_array(terms.repeat(steps)) @ A), 1.0
        v = np.random.default_rng(self.run.next_seed()).standard_normal(A.shape[1])
        for _ in range(_POWER_STEPS):
            v = back @ (forth @ (v / length))
            length = math.sqrt(v @ (v / self._inverse)) or 1.0
        return back, forth / (_POWER_MARGIN * length), steps / (_POWER_MARGIN * length)

    def _x(self, y: Floats) -> Floats:
        x: Floats = self._unconstrained - self._operators[0] @ y
        return x if self._smooth else self._problem.g.prox(x, self._inverse)

    def check(self) -> None:
        self._monitor.check(*self.pair)

    def step(self) -> None:
        run, terms, y, (_, forth, steps) = self.run, self._h.terms, self.pair[1], self._operators
        rows, budget = terms.repeat(steps), Budget(run.clock, math.inf)
        for _ in range(run.stride(max(_LEAST_STEPS, _CHECKED_SHARE * self._count))):
            argument = forth @ self._x(self._ahead)
            argument += self._ahead
            new = terms.prox(argument, steps, conjugate=True)
            move = new - y
            self._age = 0 if (new - self._ahead) @ (move / rows) < 0 else self._age + 1
            y, self._ahead = new, new + self._age / (self._age + 3) * move
            run.epochs, self._count = run.epochs + 1, self._count + 1
            run.clock.charge(self._cost)
            if budget.spent:
                break
        run.clock.charge(ALM_ROUND_OVERHEAD)
        self.pair = self._problem.at(self._x(y)), y
