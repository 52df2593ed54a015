"""The table of routes: the loops that solve a problem as it is, and what each should cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from cdframe.base._types import Floats
from cdframe.certify._run import Run
from cdframe.certify._stall import Stall
from cdframe.descent._convex import working_set_cost
from cdframe.descent._dual_sweeps import dual_sweeps_cost
from cdframe.descent._nonconvex import Nonconvex
from cdframe.hints._task import Task
from cdframe.results._result import Status
from cdframe.routes._with_h import alm_cost, dual_ascent_cost, interior_cost, with_h
from cdframe.routes._without_h import after_surrogate, without_h

_IDLE_HINTED_CHECKS = 50  # without progress, after which a hint is taken to be wrong


class Route(NamedTuple):
    takes_h: bool
    suits: str
    cost: Callable[[Task], float]  # in nominal nanoseconds; infinite where it does not apply


ROUTES = {
    "working-set": Route(
        False, "few variables are away from kinks", lambda task: working_set_cost(task.composite)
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
    has_h = task.parts.h is not None
    costs = {name: route.cost(task) for name, route in ROUTES.items() if route.takes_h == has_h}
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
        Nonconvex(task.composite, run, x0).solve()
        return Nonconvex.name
    if task.parts.h is None:
        on_dual = next(iter(costs)) == "dual-cd"
        solve = partial(without_h, task.surrogate_composite, x0=x0, on_dual=on_dual)
        return after_surrogate(solve, task.composite, run, x0) if task.hints else solve(run)
    if not task.hints:
        return with_h(task, run, x0, y0, costs)
    with run.attempt(stall=Stall(_IDLE_HINTED_CHECKS) if run.tol > 0 else None) as hinted:
        name = with_h(task, hinted, x0, y0, costs)
    if hinted.status != Status.NUMERICAL_ERROR:
        run.adopt(hinted)
        return name
    return with_h(Task(task.parts), run, *hinted.start_for_next(x0, y0), costs)
