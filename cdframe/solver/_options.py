"""The checked options of a solver, and the warning that ends a solve that fell short."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cdframe.base import _options
from cdframe.base._errors import ConvergenceWarning, depth_in_package
from cdframe.certify._run import DEFAULT_TOL, Settings
from cdframe.objective._parts import Parts
from cdframe.results._result import Result, Status
from cdframe.routes._table import ROUTES
from cdframe.solver._methods import METHODS, PLANNED
from cdframe.solver._plan import HINTS, TRANSFORMS, Choices

MAX_EPOCHS = 1_000_000
MAX_TIME = 86_400.0

_PUBLIC: dict[str, Any] = {
    "tol": DEFAULT_TOL,
    "max_epochs": None,
    "max_time": None,
    "x0": None,
    "y0": None,
    "seed": 0,
    "threads": None,
    "callback": None,
    "verbose": False,
    "check_every": None,
}
# The front ends set fields of `Settings` and the kind of warning; tests set those of `Choices`.
_SETTINGS = "max_rounds", "to_rounding", "least_move", "balance"
_PRIVATE = {f"_{name}" for name in (*_SETTINGS, "warning", "force", "without")}


@dataclass(frozen=True)
class Options:
    """All but the start."""

    method: str
    own: Mapping[str, Any]  # the method's
    settings: Settings
    choices: Choices
    threads: int | None
    verbose: bool
    warning: type[Warning] | None

    @classmethod
    def of(cls, method: str, options: Mapping[str, Any]) -> Options:
        method = _options.choice("method", method, [*PLANNED, *METHODS])
        own = {k: v for k, v in options.items() if k not in _PUBLIC and k not in _PRIVATE}
        known = METHODS[method].__kwdefaults__ or {} if method in METHODS else {}
        for name in own.keys() - known.keys():
            hint = _options.suggestion(name, [*known, "method", *_PUBLIC])
            raise TypeError(f"method {method!r} has no option {name!r}; {hint}")
        given = _PUBLIC | dict(options)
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
            **{name: given[f"_{name}"] for name in _SETTINGS if f"_{name}" in given},
        )
        threads, verbose = given["threads"], _options.flag("verbose", given["verbose"])
        threads = None if threads is None else _options.whole("threads", threads, 1)
        choices = _choices("alm" if method == "alm" else given.get("_force"), given.get("_without"))
        warning = given.get("_warning", ConvergenceWarning)
        return cls(method, own, settings, choices, threads, verbose, warning)

    def require_suited(self, parts: Parts) -> None:
        """Refuse a problem that the method cannot take."""
        if parts.f is not None and parts.f.matrix.distributed and self.method != "auto":
            raise ValueError(
                f"Af is a Dask array, and method {self.method!r} sweeps over all its columns: "
                "use method='auto'"
            )
        if not parts.convex and (parts.h is not None or self.method != "auto"):
            cause = "h terms" if parts.h is not None else f"method {self.method!r}"
            raise ValueError(
                f"f has an atom with convex=False, which cannot be solved with {cause}: it needs "
                "method='auto', and all penalties and bounds in g"
            )

    def fell_short(self, result: Result) -> bool:
        """A tol of 0 asks for all the epochs, but an estimator's max_iter is only ever a limit."""
        if result.status not in (Status.MAX_EPOCHS, Status.MAX_TIME):
            return result.status == Status.NUMERICAL_ERROR
        return self.settings.tol > 0 or self.settings.max_rounds < math.inf

    def warn_of(self, result: Result, subject: str = "the solve") -> None:
        """Warn, at the user's own line, of a result that fell short."""
        cause, settings = f"it reached {result.status}", self.settings
        error = min((record.error for record in result.history), default=math.inf)
        if result.status == Status.MAX_EPOCHS and len(result.history) > settings.max_rounds:
            cause = f"it reached max_iter={settings.max_rounds}"
        if result.status == Status.NUMERICAL_ERROR:
            cause = "a NaN, an overflow or rounding stopped all progress"
        warnings.warn(
            f"{subject} ended after {result.epochs} epochs because {cause}: objective "
            f"{result.objective:.6g}, gap {result.gap:.2g}, infeasibility "
            f"{result.infeasibility:.2g}, relative error about {error:.2g} against "
            f"tol={settings.tol:g}",
            self.warning,
            stacklevel=depth_in_package(),
        )


def _choices(forced: str | None, without: list[str] | None) -> Choices:
    return Choices(
        forced and _options.choice("_force", forced, [*ROUTES, *TRANSFORMS]),
        frozenset(_options.choice("_without", v, [HINTS, *TRANSFORMS]) for v in without or ()),
    )


def _epoch_limit(max_epochs: Any) -> int:
    if isinstance(max_epochs, float) and max_epochs == math.inf:
        return 2**62
    return MAX_EPOCHS if max_epochs is None else _options.whole("max_epochs", max_epochs, 0)
