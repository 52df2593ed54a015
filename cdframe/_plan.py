"""The checked options of a solve, and the warning that ends one that fell short."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from cdframe.base import _options
from cdframe.base._errors import ConvergenceWarning, depth_in_package
from cdframe.base._types import Floats
from cdframe.base._validate import real_vector
from cdframe.methods._choose import METHODS, auto, confirm_unbounded
from cdframe.model._problem import Problem
from cdframe.model._quadratic import made_convex
from cdframe.objective._composite import NegativeCurvature
from cdframe.objective._parts import Parts
from cdframe.objective._start import zero_is_optimal
from cdframe.results._result import Result, Status
from cdframe.stopping._run import Run, Settings

MAX_EPOCHS = 1_000_000
MAX_TIME = 86_400.0
_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Plan:
    method: Callable[..., str]
    options: Mapping[str, Any]
    settings: Settings
    x0: Floats | None
    y0: Floats | None
    threads: int | None
    verbose: bool
    warning: type[Warning] | None

    @classmethod
    def of(
        cls,
        problem: Any,
        given: Mapping[str, Any],
        options: Mapping[str, Any],
        max_rounds: float = math.inf,
        to_rounding: bool = False,
        warning: type[Warning] | None = ConvergenceWarning,
    ) -> Plan:
        """`given` has `solve`'s own keywords, and `options` the method's."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a cdframe.Problem, not {type(problem).__name__}")
        method = METHODS[_options.choice("method", given["method"], METHODS)]
        _check_names(given["method"], options, method.__kwdefaults__ or {}, given)
        parts, threads = problem._parts, given["threads"]
        if parts.f is not None and parts.f.matrix.distributed and method is not auto:
            raise ValueError(
                f"Af is a Dask array, and method {given['method']!r} sweeps over all its columns: "
                "use method='auto'"
            )
        if not parts.convex and (parts.h is not None or method is not auto):
            cause = "h terms" if parts.h is not None else f"method {given['method']!r}"
            raise ValueError(
                f"f has an atom with convex=False, which cannot be solved with {cause}: it needs "
                "method='auto', and all penalties and bounds in g"
            )
        callback, seconds, every = given["callback"], given["max_time"], given["check_every"]
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        seconds = MAX_TIME if seconds is None else seconds
        settings = Settings(
            tol=_options.number("tol", given["tol"]),
            max_epochs=_epoch_limit(given["max_epochs"]),
            max_time=_options.number("max_time", seconds, allow_infinite=True),
            seed=_options.whole("seed", given["seed"], 0),
            check_every=None if every is None else _options.whole("check_every", every, 1),
            callback=callback,
            max_rounds=max_rounds,
            to_rounding=to_rounding,
        )
        x0 = _start("x0", given["x0"], problem.x_init, parts.size)
        y0 = _start("y0", given["y0"], problem.y_init, parts.h.terms.size if parts.h else 0)
        threads = None if threads is None else _options.whole("threads", threads, 1)
        verbose = _options.flag("verbose", given["verbose"])
        return cls(method, options, settings, x0, y0, threads, verbose, warning)

    def carry_out(self, parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> Result:
        with np.errstate(all="ignore"):  # overflow and NaN are found by the checks
            if x0 is not None and run.tol > 0 and zero_is_optimal(parts):
                x0 = y0 = None
            name = self.method(parts, run, x0, y0, **self.options)
            confirm_unbounded(parts, run)
        return run.result(name)


def with_convex_Q(task: Callable[[Parts], _Answer], parts: Parts) -> _Answer:
    """Do the task, and start it again with Q made convex if it meets negative curvature."""
    try:
        return task(parts)
    except NegativeCurvature:
        assert parts.Q is not None
    return task(replace(parts, Q=made_convex(parts.Q.data).matrix))


def _check_names(
    method: str, given: Collection[str], own: Collection[str], shared: Collection[str]
) -> None:
    for name in given:
        if name not in own:
            hint = _options.suggestion(name, [*own, *shared])
            raise TypeError(f"method {method!r} has no option {name!r}; {hint}")


def _epoch_limit(max_epochs: Any) -> int:
    if isinstance(max_epochs, float) and max_epochs == math.inf:
        return 2**62
    return MAX_EPOCHS if max_epochs is None else _options.whole("max_epochs", max_epochs, 0)


def _start(name: str, value: Any, default: Any, size: int) -> Floats | None:
    value = default if value is None else value
    return None if value is None else np.zeros(size) + real_vector(name, value, size)


def fell_short(result: Result, settings: Settings) -> bool:
    """A tol of 0 asks for all the epochs, but an estimator's max_iter is only ever a limit."""
    if result.status not in (Status.MAX_EPOCHS, Status.MAX_TIME):
        return result.status == Status.NUMERICAL_ERROR
    return settings.tol > 0 or settings.max_rounds < math.inf


def warn_of(result: Result, plan: Plan, subject: str = "the solve") -> None:
    """Warn, at the user's own line, of a result that fell short."""
    cause, settings = f"it reached {result.status}", plan.settings
    error = min((record.error for record in result.history), default=math.inf)
    if result.status == Status.MAX_EPOCHS and len(result.history) > settings.max_rounds:
        cause = f"it reached max_iter={settings.max_rounds}"
    if result.status == Status.NUMERICAL_ERROR:
        cause = "a NaN, an overflow or rounding stopped all progress"
    warnings.warn(
        f"{subject} ended after {result.epochs} epochs because {cause}: objective "
        f"{result.objective:.6g}, gap {result.gap:.2g}, infeasibility {result.infeasibility:.2g}, "
        f"relative error about {error:.2g} against tol={settings.tol:g}",
        plan.warning,
        stacklevel=depth_in_package(),
    )
