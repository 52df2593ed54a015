"""The outer loop that the named methods share when there is no h."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.certify._monitor import Monitor
from cdframe.certify._run import Run
from cdframe.certify._unpenalised import Unpenalised
from cdframe.named._plain import Plain, curvature_bounds
from cdframe.named._rules import Rule
from cdframe.objective._composite import Composite, Point
from cdframe.objective._parts import Parts
from cdframe.objective._start import starting_point
from cdframe.runtime._costs import CHECK_OVERHEAD


class Stepper(Protocol):
    def advance(self, epochs: int, point: Point) -> tuple[Floats, int]:
        """Go on from `point`, the last answer. Return the next one and the updates made."""


def check_spacing(run: Run, pass_cost: float) -> int:
    """Epochs until the next check, which then cost a small share of the work and overrun little."""
    paying = min(10 * (CHECK_OVERHEAD + pass_cost) / pass_cost, max(10, run.epochs))
    # With tol=0 no check can end the run, and they serve only the history.
    return run.stride(max(paying, run.epochs / 10 if run.tol > 0 else 2 * run.epochs))


def count_epochs(run: Run, updates: int, pieces: int) -> None:
    run.epochs += math.ceil(updates / pieces)


def refuse_h(parts: Parts, method: str) -> None:
    if parts.h is not None:
        raise ValueError(
            f"method {method!r} cannot take h terms, which couple the blocks: "
            "use method='auto', 'pdcd', 'smart' or 'alm'"
        )


def drive(
    method: str,
    parts: Parts,
    run: Run,
    x0: Floats | None,
    rule: Rule,
    screening: Any,
    make: Callable[[Plain], Stepper],
    smoothed: bool = False,
) -> None:
    """Alternate epochs and checks. After screening, an epoch covers the pieces that are left."""
    screening = _options.flag("screening", screening)
    problem = Composite.of(parts)
    bounds = curvature_bounds(problem, method)
    point, scale = starting_point(problem, x0)
    rule.partition(parts, problem)
    monitor, stepper = (
        Monitor(problem, run, scale, Unpenalised.few_of(problem), adopt=False, smoothed=smoothed),
        None,
    )
    while True:
        certificate = monitor.check(point)
        if run.status is not None:
            return
        if screening and (smaller := monitor.screen(certificate, point, 0.05)) is not None:
            problem, (point, kept), stepper = monitor.problem, smaller, None
            rule.keep(kept)
        stepper = stepper or make(Plain(problem, bounds, point, run.clock))
        x, updates = stepper.advance(check_spacing(run, problem.pass_cost), point)
        count_epochs(run, updates, problem.g.count)
        point = problem.at(x)
