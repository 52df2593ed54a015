"""Primal-dual coordinate descent: Fercoq's Algorithm 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.engine._primal_dual import PrimalDual
from cdframe.engine._selection import Random
from cdframe.named._cd import Sweeps
from cdframe.named._coupled import Coupled, drive_pair
from cdframe.named._drive import drive
from cdframe.named._rules import Rule
from cdframe.objective._composite import Point
from cdframe.objective._parts import Parts
from cdframe.objective._shape import piece_means

# The paper's bound on the primal steps is strict.
_SAFETY = 0.95


class _Steps:
    def __init__(self, coupled: Coupled, rule: Rule, run: Run) -> None:
        self._coupled, self._rule, self._run = coupled, rule, run
        terms, copies = coupled.h.terms, coupled.coupling.copies()
        self._untouched = terms.repeat(terms.sums(copies) == 0)
        # At rho = 1. Each row's step is shared between its copies.
        self._sigma = coupled.scaling.rows / np.maximum(piece_means(terms, copies), 1)
        self._added = coupled.added_curvature(copies * terms.repeat(self._sigma))
        self._own = coupled.own_curvature(self._added)
        self._selection, self._next_balance = Random(run.next_seed()), 0
        self._tau, self._steps = np.empty(len(self._own)), np.empty(terms.count)
        self._mean, self._residual = np.empty(terms.size), np.empty(terms.size)
        self._engine: PrimalDual | None = None

    def advance(self, epochs: int, point: Point, y: Floats) -> tuple[Floats, Floats, int]:
        coupled, plain, h = self._coupled, self._coupled.plain, self._coupled.h
        if self._run.epochs >= self._next_balance:  # ever more rarely, so that the steps settle
            coupled.rebalance(point.x, y, self._added, h.terms.repeat(self._sigma))
            self._next_balance = self._run.epochs * 3 // 2
        self._tau[:] = _SAFETY / (self._own + coupled.rho * self._added)
        self._steps[:] = coupled.rho * self._sigma
        plain.reset(point)
        self._residual[:] = h.matrix.matvec(point.x)
        if self._engine is None:
            self._mean[:] = y
            vectors = (self._tau, self._steps, self._mean, self._residual)
            self._engine = PrimalDual(
                plain.state, coupled.coupling, self._selection, self._run.clock, *vectors
            )
        self._rule.observe(self._selection, plain.problem, point.x, self._tau)
        updates = self._engine.run(epochs * plain.problem.g.count)
        ahead = self._mean + h.terms.repeat(self._steps) * self._residual
        y = h.terms.prox(ahead, self._steps, conjugate=True)
        # No update reaches a piece of h whose rows are all empty.
        self._mean[self._untouched] = y[self._untouched]
        return plain.x.copy(), y, updates


def pdcd(
    problem: Parts,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    *,
    selection: Any = "random",
    screening: Any = False,
) -> str:
    rule = Rule(run, "pdcd", selection, ("random", "kink_half"))
    if problem.h is None:  # with no dual variable left, this is the plain sweep
        drive("pdcd", problem, run, x0, rule, screening, lambda p: Sweeps(p, rule, run), True)
    else:
        drive_pair("pdcd", problem, run, x0, y0, screening, lambda c: _Steps(c, rule, run))
    return "pdcd"
