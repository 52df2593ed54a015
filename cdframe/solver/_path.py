"""`path`: one problem at a sequence of penalty weights."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdframe.base._types import Floats, Indices
from cdframe.base._validate import real_vector
from cdframe.certify._run import WITHOUT_SOLUTION, Run, asks_to_stop
from cdframe.engine._scan import copy_support
from cdframe.model._problem import Problem, require_unchanged
from cdframe.objective._atom_checks import AtomChecks
from cdframe.objective._parts import Parts
from cdframe.results._result import PathResult, Result, Status
from cdframe.runtime._memory import require_room
from cdframe.runtime._threads import using_threads
from cdframe.solver._continuation import Solution, weighted
from cdframe.solver._grid import default_grid
from cdframe.solver._path_plan import follower_of
from cdframe.solver._plan import Plan
from cdframe.solver._progress import Progress
from cdframe.solver._solver import Solver, with_convex_Q

# The atoms are checked at the last solution and at every so many before it, since a value of a path
# takes few more calls of an atom than a check does.
_CHECK_EVERY = 25


def path(problem: Problem, lams: ArrayLike | None = None, **options: Any) -> PathResult:
    """Solve with `cg` multiplied by each of `lams` in turn, each from the solution before it.

    Args:
        problem: A problem with a g.
        lams: The multipliers, in the order in which to solve; falling is fastest. By default 100,
            evenly spaced in the logarithm, from the smallest at which every penalised block rests
            at its kink down to a thousandth of that, or a hundredth if f and h together have
            fewer rows than there are variables.
        **options: Those of `solve`. `max_epochs` holds for each value and `max_time` for all.

    Returns:
        One row or entry per value. Those after a stop or the end of the time keep the last x.
    """
    solver = Solver(problem, **options)
    if problem._penalty_outside_g:
        raise ValueError(
            "a path multiplies cg, but a penalty of this problem is not in g, because a bound or "
            "another term holds its entries: call minimize and solve for each weight instead"
        )
    if problem.g is None:
        raise ValueError("a path multiplies cg, but this problem has no g")
    return follow_path(solver, lams)[0]


def rounds_of(result: Result) -> int:
    """A start that is already optimal still took a pass to check."""
    return max(1, len(result.history) - 1)


def follow_path(solver: Solver, lams: ArrayLike | None) -> tuple[PathResult, Indices]:
    """Also the rounds that each value took."""
    require_unchanged(solver.problem)
    follow = partial(_follow, solver, lams, time.perf_counter())
    with using_threads(solver._options.threads), np.errstate(all="ignore"):  # checks find NaN
        return with_convex_Q(follow, solver.problem._parts)


def _follow(
    solver: Solver, lams: ArrayLike | None, start: float, parts: Parts
) -> tuple[PathResult, Indices]:
    problem, options, settings = solver.problem, solver._options, solver._options.settings

    def time_left() -> float:
        return settings.max_time - (time.perf_counter() - start)

    checks = AtomChecks(parts, time_left())
    checks.before()
    values = default_grid(solver, parts) if lams is None else _checked(lams, parts.g.weight)
    require_room("the path", (len(values), parts.size))
    follower = None
    if options.method == "auto":
        solves, left = len(values) if settings.tol else 0, replace(settings, max_time=time_left())
        follower = follower_of(Plan(parts, options.choices), solves, left)
    rows = np.zeros((len(values), parts.size))
    multipliers = np.zeros((len(values), parts.h.terms.size if parts.h else 0))
    summaries: list[tuple[Status, float, float, bool, int]] = []
    rounds, short, first_short = np.ones(len(values), np.int64), 0, None
    x, y, ending, checked = solver._x, solver._y, None, False
    at_one: tuple[float, float] | None = None  # the objective and g at the x that the run ended on
    with Progress(settings, options.verbose, len(values)) as progress:
        for k, lam in enumerate(values.tolist()):
            began, own = time.perf_counter(), progress.settings
            solution: Solution | Result | None
            if ending is not None:
                assert x is not None
                at_one = at_one or (problem.objective(x), parts.g.value(x))
                objective = at_one[0] + (lam - 1) * at_one[1]
                solution = Solution(x, ending, objective, np.inf, 0, False, multipliers[k - 1])
            elif follower and (solution := follower.step(lam)):
                if own.callback and asks_to_stop(own.callback, solution.record(began), solution.x):
                    ending = Status.STOPPED
            else:
                run = Run(replace(own, max_time=time_left()))
                if follower is None:
                    solution = solver._carry_out(
                        replace(parts, g=weighted(parts.g, lam)), run, x, y
                    )
                else:
                    solution = run.result(follower.solve(lam, run, x))
                if run.stop_asked or solution.status == Status.MAX_TIME:
                    ending = Status.STOPPED if run.stop_asked else Status.MAX_TIME
                if options.fell_short(solution):
                    short += len(values) - k if ending == Status.MAX_TIME else 1
                    first_short = first_short or (lam, solution)
                rounds[k] = rounds_of(solution)
            multipliers[k] = solution.y
            if k % _CHECK_EVERY == (len(values) - 1) % _CHECK_EVERY:
                checked = checks.after(solution.x) or checked
            if solution.status not in WITHOUT_SOLUTION:
                x, y = solution.x, multipliers[k]
            copy_support(solution.x, rows[k])
            gap = solution.gap, solution.gap_is_bound
            summaries.append((solution.status, solution.objective, *gap, solution.epochs))
            progress.solved(solution)
    statuses, objectives, gaps, bounds, epochs = zip(*summaries, strict=True)
    if first_short is not None:
        lam, first = first_short
        options.warn_of(first, f"{short} of {len(values)} solves fell short; that at {lam:g}")
    found = PathResult(
        lams=values,
        x=rows,
        y=multipliers,
        status=np.array(statuses if checked else [Status.MAX_TIME] * len(values), object),
        objective=np.array(objectives),
        gap=np.array(gaps),
        epochs=np.array(epochs, np.int64),
        time=time.perf_counter() - start,
        gap_is_bound=np.array(bounds) & checked,
    )
    return found._with_places(problem._places), rounds


def _checked(lams: ArrayLike, weight: Floats) -> Floats:
    values = real_vector("lams", lams).copy()
    if not len(values):
        raise ValueError("lams is empty")
    if (values < 0).any():
        raise ValueError(f"lams must not be negative, but has {values.min():g}")
    if not np.isfinite(values.max() * weight.max()):
        raise ValueError("lams times cg overflows")
    return values
