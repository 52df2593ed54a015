"""What both ways in share: refusals, the start of a solve, and its result in CVXPY's words."""

from __future__ import annotations

import math
from typing import Any

from cvxpy import settings as s
from cvxpy.error import SolverError

from cdframe.base._types import Floats
from cdframe.model._problem import Problem
from cdframe.results._result import Result, Status

NAME = "CDFRAME"
_STATUSES = {
    Status.OPTIMAL: s.OPTIMAL,
    Status.INFEASIBLE: s.INFEASIBLE,
    Status.UNBOUNDED: s.UNBOUNDED,
    Status.MAX_EPOCHS: s.USER_LIMIT,
    Status.MAX_TIME: s.USER_LIMIT,
    Status.STOPPED: s.USER_LIMIT,
    Status.NUMERICAL_ERROR: s.SOLVER_ERROR,
}
# CVXPY discards the point on an error, which is a waste if rounding only stopped it this near.
_NEARLY_OPTIMAL = 1e-5


def status_of(result: Result) -> Any:
    if result.status == Status.NUMERICAL_ERROR:
        error = min((record.error for record in result.history), default=math.inf)
        if error <= _NEARLY_OPTIMAL:
            return s.OPTIMAL_INACCURATE
    return _STATUSES[result.status]


def statistics(result: Result | None, setup: float) -> dict[str, Any]:
    """There is no result if the data alone showed that the problem is infeasible."""
    seconds, epochs = (0.0, 0) if result is None else (result.time, result.epochs)
    return {s.SETUP_TIME: setup, s.SOLVE_TIME: seconds, s.NUM_ITERS: epochs, s.EXTRA_STATS: result}


def no_semidefinite_cone(subject: str) -> Any:
    return SolverError(f"{NAME} cannot solve {subject}: it has no semidefinite cone")


def not_convex(error: ValueError) -> Any:
    return SolverError(f"{NAME} refuses the matrix Q of a quadratic form: {error}")


def refuse_starts(options: dict[str, Any]) -> None:
    if starts := sorted(options.keys() & {"x0", "y0"}):
        raise TypeError(
            f"cdframe takes no {starts[0]} through CVXPY, because variables and constraints are "
            "added and reordered: warm_start=True starts from the previous solution"
        )


def start_at(x: Floats, y: Floats, problem: Problem) -> dict[str, Any]:
    """The options of a warm start. Parameters may have changed the rows of h, so y may not fit."""
    h = problem._parts.h
    return {"x0": x, "y0": y if h is not None and h.terms.size == len(y) else None}
