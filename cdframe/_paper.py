"""The call of Fercoq's paper, so that its examples run as printed."""

from __future__ import annotations

from typing import Any

from cdframe._solve import solve
from cdframe.base import _options
from cdframe.model._problem import Problem
from cdframe.results._result import Result

_METHODS = {"vu-condat-cd": "pdcd", "cd": "pdcd", "smart-cd": "smart", "approx": "smart"}
_SELECTIONS = {"uniform": "random", "kink_half": "kink_half"}


def coordinate_descent(
    problem: Problem,
    *,
    max_iter: int | None = None,
    max_time: float | None = None,
    tolerance: float = 1e-6,
    verbose: float = False,
    sampling: str = "uniform",
    screening: str | None = None,
    algorithm: str = "vu-condat-cd",
    restart_period: int | None = None,
    **options: Any,
) -> Result:
    """Solve with one of the paper's two algorithms, and set `problem.sol` and `problem.dual_sol`.

    Args:
        problem: What to minimise.
        max_iter: The limit on epochs.
        max_time: The limit in seconds.
        tolerance: `solve`'s `tol`.
        verbose: Show progress, if not zero.
        sampling: "uniform" or "kink_half".
        screening: None or "gapsafe".
        algorithm: "vu-condat-cd" or "cd" for Algorithm 1; "smart-cd" or "approx" for Algorithm 2.
        restart_period: Algorithm 2's shortest period in epochs; 0 for no restart.
        **options: Passed on to `solve`.
    """
    method = _METHODS[_options.choice("algorithm", algorithm, _METHODS)]
    if screening is not None:
        _options.choice("screening", screening, ("gapsafe",))
    tolerance = _options.number("tolerance", tolerance)
    selection = _SELECTIONS[_options.choice("sampling", sampling, _SELECTIONS)]
    _translate(options, "tolerance", "tol", tolerance, given=tolerance != 1e-6)
    _translate(options, "sampling", "selection", selection, given=sampling != "uniform")
    if max_iter is not None:
        _translate(options, "max_iter", "max_epochs", _options.whole("max_iter", max_iter, 0))
    if restart_period is not None:
        period = _options.whole("restart_period", restart_period, 0)
        if method == "smart":
            _translate(options, "restart_period", "restart", period)
        elif period:
            raise ValueError(f"restart_period is for 'smart-cd' and 'approx', not {algorithm!r}")
    if "method" in options:
        raise TypeError("coordinate_descent takes algorithm, not method; or call solve")
    result = solve(
        problem,
        method,
        max_time=max_time,
        verbose=bool(verbose),
        screening=screening is not None,
        **options,
    )
    problem.sol, problem.dual_sol = result.x, result.y
    return result


def _translate(options: dict[str, Any], old: str, new: str, value: Any, given: bool = True) -> None:
    """Enter one of the paper's options under `solve`'s name, which may replace only a default."""
    if given and new in options:
        raise TypeError(f"{old} and {new} are two names for one option: give only one")
    options.setdefault(new, value)
