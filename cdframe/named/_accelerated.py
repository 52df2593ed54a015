"""Accelerated hybrid, greedy or random coordinate descent, for smooth problems."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.engine._momentum import Accelerated
from cdframe.named._drive import drive, refuse_h
from cdframe.named._plain import Plain
from cdframe.named._rules import Rule
from cdframe.objective._composite import Point
from cdframe.objective._lipschitz import lipschitz_by_row
from cdframe.objective._parts import Parts


class _Steps:
    """Restarts whenever a check finds the objective no lower: the momentum has overshot."""

    def __init__(self, plain: Plain, rule: Rule, run: Run, own_curvature: Floats) -> None:
        self._plain, self._run = plain, run
        curvatures = plain.metric.curvatures
        self._curvatures = np.where(plain.metric.curved | (own_curvature == 0), curvatures, 0.0)
        self._curvatures += own_curvature
        self._selection, self._objective = rule.selection(self._curvatures), -math.inf

    def advance(self, epochs: int, point: Point) -> tuple[Floats, int]:
        plain = self._plain
        if point.objective >= self._objective - 1e-14 * abs(point.objective):
            plain.reset(point)
            lead, self._lead = plain.lead()
            self._engine = Accelerated(
                plain.state, lead, self._selection, self._run.clock, self._curvatures
            )
        self._objective = point.objective
        updates = self._engine.run(epochs * plain.problem.g.count)
        return plain.x + self._engine.weight * self._lead, updates


def accelerated(
    problem: Parts,
    run: Run,
    x0: Floats | None,
    y0: Floats | None,
    *,
    selection: Any = "hybrid",
    parts: Any = None,
) -> str:
    refuse_h(problem, "accelerated")
    rule = Rule(run, "accelerated", selection, ("hybrid", "greedy", "random"), parts)
    g = problem.g
    smooth = all("gradient" in table.operations for table in g.atoms.tables)
    if not smooth or not np.isfinite(own := lipschitz_by_row(g)).all():
        raise ValueError(
            "method 'accelerated' needs a smooth problem, but g has no Lipschitz gradient: "
            "use method='smart', which is accelerated too, or 'auto'"
        )
    own = own if g.edges is None else own[g.edges[:-1]]
    drive("accelerated", problem, run, x0, rule, False, lambda plain: _Steps(plain, rule, run, own))
    return "accelerated"
