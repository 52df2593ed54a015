"""The error of a method against its epochs and its processor time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import cdframe as cd

Options = dict[str, Any]

_FLOOR = 1e-16
# With this many seconds between two checks, their own cost no longer shows.
_LONG_STRETCH = 0.03


@dataclass(frozen=True)
class Comparison:
    """Methods on one problem. The first is the baseline of the ratios.

    The error is (objective − optimum) / |optimum| or, if `certified`, what `tol` bounds.
    `every` fixes the epochs between checks, where the default would be too coarse.
    """

    title: str
    problem: cd.Problem
    methods: dict[str, Options]
    goal: float
    certified: bool = False
    every: int | None = None
    timed: bool = True


class Curve(NamedTuple):
    work: list[float]
    errors: list[float]

    def reaches(self, goal: float) -> float:
        """The work at which the error first meets the goal, log-linear between two checks."""
        k = next((k for k, error in enumerate(self.errors) if error <= goal), None)
        if k is None:
            return math.inf
        if k == 0 or not math.isfinite(self.errors[k - 1]):
            return self.work[k]
        # A fall to rounding level says nothing about when the goal was passed.
        if self.errors[k] < 1e3 * _FLOOR:
            return self.work[k]
        before, after = self.errors[k - 1 : k + 1]
        share = math.log(before / goal) / math.log(before / after)
        return self.work[k - 1] + share * (self.work[k] - self.work[k - 1])


class Trace(NamedTuple):
    epochs: Curve
    seconds: Curve


def measure(comparison: Comparison, cap: float) -> dict[str, Trace]:
    """Run each method to the goal, or to its first check after `cap` seconds."""
    error = _error(comparison)
    traces = {}
    for label, options in comparison.methods.items():
        trace = _trace(comparison, options, error, cap)
        spent, checks = trace.seconds.work[-1], len(trace.seconds.work)
        if comparison.timed and comparison.every and spent < _LONG_STRETCH * checks:
            trace = trace._replace(seconds=_retime(comparison, options, error, cap, trace.epochs))
        elif comparison.timed and spent < cap / 10:
            repeats = [_trace(comparison, options, error, cap) for _ in range(2)]
            trace = min([trace, *repeats], key=lambda repeat: repeat.seconds.work[-1])
        traces[label] = trace
    return traces


def _error(comparison: Comparison) -> Callable[[cd.Record], float]:
    if comparison.certified:
        return lambda record: max(record.error, _FLOOR)
    optimum = cd.solve(comparison.problem, tol=comparison.goal / 100).objective
    return lambda record: max((record.objective - optimum) / abs(optimum), _FLOOR)


def _trace(
    comparison: Comparison, options: Options, error: Callable[[cd.Record], float], cap: float
) -> Trace:
    epochs: list[float] = []
    seconds: list[float] = []
    errors: list[float] = []

    def note(record: cd.Record) -> bool:
        seconds.append(time.process_time() - start)
        epochs.append(record.epochs)
        errors.append(error(record))
        return errors[-1] <= comparison.goal or seconds[-1] > cap

    tol = comparison.goal if comparison.certified else 0
    start = time.process_time()
    cd.solve(comparison.problem, tol=tol, check_every=comparison.every, callback=note, **options)
    return Trace(Curve(epochs, errors), Curve(seconds, errors))


def _retime(
    comparison: Comparison,
    options: Options,
    error: Callable[[cd.Record], float],
    cap: float,
    by_epochs: Curve,
) -> Curve:
    """Frequent checks can cost more than cheap epochs, so time whole solves without them."""
    curve = Curve([], [])
    last = max(1, int(by_epochs.work[-1]))
    for epochs in np.unique(np.ceil(last * np.array([0, 0.1, 0.3, 0.6, 1, 1.2, 1.5, 2, 4]))):
        best = math.inf
        for _ in range(3):
            start = time.process_time()
            result = cd.solve(comparison.problem, tol=0, max_epochs=int(epochs), **options)
            best = min(best, time.process_time() - start)
            if best > cap / 50:
                break
        curve.work.append(best)
        curve.errors.append(min(map(error, result.history)))
        if curve.errors[-1] <= comparison.goal or best > cap:
            break
    return curve
