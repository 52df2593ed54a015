"""`solve`: checks the options, runs a method and reports."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdframe import _options
from cdframe._errors import ConvergenceWarning
from cdframe._result import Record, Result, Status
from cdframe._types import Floats
from cdframe._validate import real_vector
from cdframe.methods._choose import METHODS, confirm_unbounded
from cdframe.methods._run import Run, Settings
from cdframe.model._problem import Problem

MAX_EPOCHS = 1_000_000
MAX_TIME = 86_400.0


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tol: float = 1e-6,
    max_epochs: int | None = None,
    max_time: float | None = None,
    x0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    callback: Callable[[Record], object] | None = None,
    verbose: bool = False,
    check_every: int | None = None,
    **method_options: Any,
) -> Result:
    """Minimise a problem.

    Args:
        problem: What to minimise.
        method: "auto" takes the fastest route for the problem's structure.
        tol: "optimal" means gap ≤ tol·|objective| and, where there are constraints or no finite
            dual bound, relative residuals below tol. 0 runs to a limit, without a warning.
        max_epochs: The limit on epochs; a million by default.
        max_time: The limit in seconds; a day by default.
        x0: Where to start; by default the problem's `x_init`, or zero.
        y0: The multipliers to start from; by default the problem's `y_init`, or zero.
        seed: One seed gives one result, bit for bit.
        threads: The most threads to use.
        callback: Called with a `Record` at each check. Returning True stops the run.
        verbose: Show progress.
        check_every: The most epochs between two checks.
        **method_options: The method's own options.

    Returns:
        The result. If a limit ended the run it holds the best point so far, and a
        `ConvergenceWarning` says how far off that is.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a cdframe.Problem, not {type(problem).__name__}")
    run_method = METHODS[_options.choice("method", method, METHODS)]
    _check_names(method, method_options, run_method.__kwdefaults__ or {})
    if threads is not None:
        _options.whole("threads", threads, 1)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    if _options.flag("verbose", verbose):
        callback = _printing(callback)
    settings = Settings(
        tol=_options.number("tol", tol),
        max_epochs=_epoch_limit(max_epochs),
        max_time=_options.number(
            "max_time", MAX_TIME if max_time is None else max_time, allow_infinite=True
        ),
        seed=_options.whole("seed", seed, 0),
        check_every=None if check_every is None else _options.whole("check_every", check_every, 1),
        callback=callback,
    )
    parts = problem._parts
    x = _start("x0", problem.x_init if x0 is None else x0, parts.size)
    y = _start("y0", problem.y_init if y0 is None else y0, parts.h.terms.size if parts.h else 0)
    run = Run(settings)
    with np.errstate(all="ignore"):  # overflow and NaN are found by the checks
        name = run_method(parts, run, x, y, **method_options)
        confirm_unbounded(parts, run)
    result = run.result(name)
    _warn(result, settings.tol)
    return result


def _check_names(method: str, given: dict[str, Any], own: dict[str, Any]) -> None:
    for name in given.keys() - own.keys():
        hint = _options.suggestion(name, [*own, *(solve.__kwdefaults__ or {})])
        raise TypeError(f"method {method!r} has no option {name!r}; {hint}")


def _epoch_limit(max_epochs: Any) -> int:
    if isinstance(max_epochs, float) and max_epochs == math.inf:
        return 2**62
    return MAX_EPOCHS if max_epochs is None else _options.whole("max_epochs", max_epochs, 0)


def _start(name: str, value: Any, size: int) -> Floats | None:
    return None if value is None else np.zeros(size) + real_vector(name, value, size)


def _printing(callback: Callable[[Record], object] | None) -> Callable[[Record], object]:
    def report(record: Record) -> object:
        print(f"epoch {record.epochs:6d}  objective {record.objective:.9g}  gap {record.gap:.2e}")
        return callback(record) if callback else None

    return report


def _warn(result: Result, tol: float) -> None:
    if result.status == Status.NUMERICAL_ERROR:
        cause = "a NaN, an overflow or rounding stopped all progress"
    elif result.status in (Status.MAX_EPOCHS, Status.MAX_TIME) and tol > 0:
        cause = f"it reached {result.status}"
    else:
        return
    error = min((record.error for record in result.history), default=math.inf)
    warnings.warn(
        f"the solve ended after {result.epochs} epochs because {cause}: objective "
        f"{result.objective:.6g}, gap {result.gap:.2g}, infeasibility {result.infeasibility:.2g}, "
        f"relative error about {error:.2g} against tol={tol:g}",
        ConvergenceWarning,
        stacklevel=3,
    )
