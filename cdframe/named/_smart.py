"""SMART-CD and APPROX with the variable restart: Fercoq's Algorithm 2."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.engine._momentum import Smart
from cdframe.engine._selection import Random
from cdframe.named._coupled import Coupled, drive_pair
from cdframe.named._drive import drive
from cdframe.named._plain import Plain
from cdframe.named._rules import Rule
from cdframe.objective._composite import Point
from cdframe.objective._parts import Parts
from cdframe.runtime._costs import RESTART_OVERHEAD

_DEFAULT_PERIOD = 10


class Schedule:
    """Restart periods of K * (1, 2, 1, 4, 1, 2, 1, 8, ...) epochs."""

    def __init__(self, restart: Any) -> None:
        self._period: float | None = None
        if restart is False or restart is None:
            self._period = math.inf
        elif restart is not True:
            self._period = _options.whole("restart", restart, 0) or math.inf
        self._count = 0

    def next_period(self, epoch_cost: float) -> float:
        self._count += 1
        period = self._period or max(_DEFAULT_PERIOD, round(RESTART_OVERHEAD / epoch_cost))
        return period * (self._count & -self._count)


class _Approx:
    def __init__(self, plain: Plain, rule: Rule, run: Run, schedule: Schedule) -> None:
        self._plain, self._rule, self._run, self._schedule = plain, rule, run, schedule
        self._selection, self._left = Random(run.next_seed()), 0.0

    def advance(self, epochs: int, point: Point) -> tuple[Floats, int]:
        return self.run(
            epochs, point, lambda point: self.start(point, self._plain.metric.curvatures)
        )

    def start(self, point: Point, curvatures: Floats) -> Smart:
        plain = self._plain
        plain.reset(point)
        self._rule.observe(self._selection, plain.problem, point.x, 1 / plain.metric.curvatures)
        lead, self._lead = plain.lead()
        return Smart(plain.state, lead, self._selection, self._run.clock, curvatures)

    def run(
        self, epochs: int, point: Point, restart: Callable[[Point], Smart]
    ) -> tuple[Floats, int]:
        problem, x, updates = self._plain.problem, point.x, 0
        while epochs and not self._run.clock.expired:
            if not self._left:
                self.engine = restart(point if x is point.x else problem.at(x))
                self._left = self._schedule.next_period(10 * problem.pass_cost)
            stretch = int(min(epochs, self._left))
            updates += self.engine.run(stretch * problem.g.count)
            epochs, self._left = epochs - stretch, self._left - stretch
            x = problem.g.project(self._plain.x + self.engine.weight * self._lead)
        return x, updates


class _Smart:
    """APPROX on the problem with h smoothed ever less, around multipliers set at each restart."""

    def __init__(self, coupled: Coupled, rule: Rule, run: Run, schedule: Schedule) -> None:
        self._coupled, self._run = coupled, run
        self._approx = _Approx(coupled.plain, rule, run, schedule)
        self._weights = coupled.h.terms.repeat(coupled.scaling.rows)
        self._added = coupled.added_curvature(self._weights)
        self._proximal_centre: Floats | None = None
        self._restarts = 0

    def advance(self, epochs: int, point: Point, y: Floats) -> tuple[Floats, Floats, int]:
        x, updates = self._approx.run(epochs, point, lambda point: self._restart(point, y))
        return x, y if self._proximal_centre is None else self._multipliers(x), updates

    def _multipliers(self, x: Floats) -> Floats:
        assert self._proximal_centre is not None
        h, steps = self._coupled.h, self._approx.engine.sharpness * self._sigma
        ahead = self._proximal_centre + h.terms.repeat(steps) * h.matrix.matvec(x)
        return h.terms.prox(ahead, steps, conjugate=True)

    def _restart(self, point: Point, first: Floats) -> Smart:
        coupled = self._coupled
        self._proximal_centre = (
            first if self._proximal_centre is None else self._multipliers(point.x)
        )
        if self._restarts & (self._restarts - 1) == 0:  # after each longest period so far
            coupled.rebalance(point.x, self._proximal_centre, self._added, self._weights)
        self._restarts += 1
        self._sigma: Floats = coupled.rho * coupled.scaling.rows
        engine = self._approx.start(point, coupled.own_curvature(self._added))
        residual = coupled.h.matrix.matvec(point.x)
        engine.couple(
            coupled.coupling,
            coupled.rho * self._added,
            self._sigma,
            self._proximal_centre,
            residual,
        )
        return engine


def smart(
    problem: Parts,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    *,
    selection: Any = "random",
    screening: Any = False,
    restart: Any = True,
) -> str:
    rule, schedule = Rule(run, "smart", selection, ("random", "kink_half")), Schedule(restart)
    if problem.h is None:
        drive(
            "smart",
            problem,
            run,
            x0,
            rule,
            screening,
            lambda p: _Approx(p, rule, run, schedule),
            True,
        )
    else:
        drive_pair(
            "smart", problem, run, x0, y0, screening, lambda c: _Smart(c, rule, run, schedule)
        )
    return "smart"
