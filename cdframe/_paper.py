"""The call of Fercoq's paper, so that its examples run as printed."""

from __future__ import annotations

from typing import Any

from cdframe.base import _options
from cdframe.model._problem import Problem
from cdframe.results._result import Result
from cdframe.solver._solver import Solver

_METHODS = {"vu-condat-cd": "pdcd", "cd": "pdcd", "smart-cd": "smart", "approx": "smart"}
_SELECTIONS = {"uniform": "random", "kink_half": "kink_half"}
_NOT_OFFERED = "fixed_restart_period", "per_pass", "gamma_print_", "show_restart_info"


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
    print_style: str = "classical",
    min_change_in_x: float = 0.0,
    step_size_factor: float = 1.0,
    check_period: int | None = None,
    accelerated: bool = False,
    average: int = 0,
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
        print_style: "classical" or "smoothed_gap". The progress shown is the same for both.
        min_change_in_x: End as "stopped" once x and the multipliers move by less in an epoch, on
            average between two checks.
        step_size_factor: Multiplies the dual steps to start from, and so shortens the primal ones.
        check_period: `solve`'s `check_every`.
        accelerated: True is `algorithm="smart-cd"`.
        average: 0 or 1. Either way the best point that was checked is returned.
        **options: Passed on to `solve`.
    """
    if refused := [name for name in options if name in _NOT_OFFERED]:
        raise TypeError(f"{refused[0]}, of the paper's own solver, is not offered: leave it out")
    method = _METHODS[_options.choice("algorithm", algorithm, _METHODS)]
    if _options.flag("accelerated", accelerated):
        if algorithm == "cd":
            raise ValueError("accelerated=True is algorithm='smart-cd', but algorithm is 'cd'")
        method = "smart"
    _options.choice("print_style", print_style, ("classical", "smoothed_gap"))
    _options.flag("average", average)
    least_move = _options.number("min_change_in_x", min_change_in_x)
    if (balance := _options.number("step_size_factor", step_size_factor)) == 0:
        raise ValueError("step_size_factor must be positive, not 0")
    if check_period is not None:
        every = _options.whole("check_period", check_period, 1)
        _translate(options, "check_period", "check_every", every)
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
    options |= {"max_time": max_time, "verbose": bool(verbose), "screening": screening is not None}
    result = Solver(problem, method, **options, _least_move=least_move, _balance=balance).solve()
    problem.sol, problem.dual_sol = result.x, result.y
    return result


def _translate(options: dict[str, Any], old: str, new: str, value: Any, given: bool = True) -> None:
    """Enter one of the paper's options under `solve`'s name, which may replace only a default."""
    if given and new in options:
        raise TypeError(f"{old} and {new} are two names for one option: give only one")
    options.setdefault(new, value)
