"""The table of routes: the loops that solve a problem as it is, and what each should cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from cdframe.base._types import Floats
from cdframe.methods.composite._dual_route import dual_sweeps_cost
from cdframe.methods.composite._nonconvex import to_stationary_point
from cdframe.methods.composite._rounds import descend, rounds_cost
from cdframe.methods.constrained._route import (
    alm_cost,
    dual_ascent_cost,
    interior_cost,
    with_constraints,
)
from cdframe.objective._task import Task
from cdframe.results._result import Status
from cdframe.stopping._run import Run
from cdframe.stopping._stall import Stall

_PATIENCE = 50  # checks without progress, after which a hint is taken to be wrong


class Route(NamedTuple):
    with_h: bool
    suits: str
    cost: Callable[[Task], float]  # in nominal nanoseconds; infinite where it does not apply


ROUTES = {
    "working-set": Route(
        False, "few variables are away from kinks", lambda task: rounds_cost(task.composite)
    ),
    "dual-cd": Route(
        False,
        "g is quadratic, and f has fewer rows than columns",
        lambda task: dual_sweeps_cost(task.surrogate_composite) if task.parts.convex else math.inf,
    ),
    "interior-point": Route(True, "the sparse factor may be cheap", interior_cost),
    "dual-ascent": Route(True, "x follows from y entry by entry", dual_ascent_cost),
    "alm": Route(True, "sweeps are cheaper than a factor", alm_cost),
}


def costs_of(task: Task, only: str | None) -> dict[str, float]:
    """Of the routes that apply, the cheapest first. With `only`, that route if it applies."""
    with_h = task.parts.h is not None
    costs = {name: route.cost(task) for name, route in ROUTES.items() if route.with_h == with_h}
    if only is not None and costs.get(only, math.inf) < math.inf:
        return {only: 0.0}
    return {
        name: costs[name] for name in sorted(costs, key=costs.__getitem__) if costs[name] < math.inf
    }


def follow(
    task: Task, costs: Mapping[str, float], run: Run, x0: Floats | None, y0: Floats | None
) -> str:
    """Run until there is a status, and return the name of the route that led to it.

    The cheapest route goes first, and hands over if it proves slow. It iterates on the surrogate if
    there is one. Where that does not end the solve, the problem's own atoms go on.
    """
    if not task.parts.convex:
        return to_stationary_point(task.parts, run, x0)
    if task.parts.h is None:
        return _without_h(task, next(iter(costs)) == "dual-cd", run, x0)
    if not task.hints:
        return with_constraints(task, run, x0, y0, costs)
    with run.attempt(stall=Stall(_PATIENCE) if run.tol > 0 else None) as hinted:
        name = with_constraints(task, hinted, x0, y0, costs)
    if hinted.status != Status.NUMERICAL_ERROR:
        run.adopt(hinted)
        return name
    return with_constraints(Task(task.parts), run, *hinted.start_for_next(x0, y0), costs)


def _without_h(task: Task, on_dual: bool, run: Run, x0: Floats | None) -> str:
    if not task.hints:
        return descend(task.composite, run, x0, on_dual)
    with run.attempt(tol=run.tol / 2) as hinted:
        name = descend(task.surrogate_composite, hinted, x0, on_dual)
    own = descend(task.composite, run, hinted.start_for_next(x0, None)[0], on_dual=False)
    return name if run.epochs == hinted.epochs else own
