"""`solve`: checks the options, runs a method and reports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from cdframe._plan import Plan, fell_short, warn_of, with_convex_Q
from cdframe._progress import Progress
from cdframe.model._multipliers import multipliers
from cdframe.model._problem import Problem, require_unchanged
from cdframe.objective._atom_checks import AtomChecks
from cdframe.objective._parts import Parts
from cdframe.results._result import Record, Result, Status
from cdframe.runtime._threads import using_threads
from cdframe.stopping._run import Run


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
        threads: The most threads for passes over the data. By default the cores that the process
            may use, within the limits of threadpoolctl and joblib. It never changes the result.
        callback: Called with a `Record` at each check. Returning True stops the run.
        verbose: Show a progress bar toward `tol`, then a line with the status.
        check_every: The most epochs between two checks.
        **method_options: The method's own options.

    Returns:
        The result. If a limit ended the run it holds the best point so far, and a
        `ConvergenceWarning` says how far off that is.

    Raises:
        AtomError: An atom that is not built in is wrong or not convex on this problem.
    """
    require_unchanged(problem)
    given = {
        "method": method,
        "tol": tol,
        "max_epochs": max_epochs,
        "max_time": max_time,
        "x0": x0,
        "y0": y0,
        "seed": seed,
        "threads": threads,
        "callback": callback,
        "verbose": verbose,
        "check_every": check_every,
    }
    return solve_planned(problem, Plan.of(problem, given, method_options))


DEFAULTS: dict[str, Any] = {"method": "auto", **(solve.__kwdefaults__ or {})}


def solve_planned(problem: Problem, plan: Plan) -> Result:
    settings = plan.settings
    checks = AtomChecks(problem._parts, settings.max_time)
    with using_threads(plan.threads), Progress(settings, plan.verbose) as progress:
        run = Run(progress.settings)
        checks.before()

        def attempt(parts: Parts) -> Result:
            with run.attempt() as child:
                return plan.carry_out(parts, child, plan.x0, plan.y0)

        result = with_convex_Q(attempt, problem._parts)
        if not checks.after(result.x):
            result = replace(result, status=Status.MAX_TIME, gap_is_bound=False)
        progress.solved(result)
    if plan.warning and fell_short(result, settings):
        warn_of(result, plan)
    if problem._constraints[0]:
        with using_threads(plan.threads):
            result._with_duals(multipliers(problem._parts, *problem._constraints, result))
    return result._with_places(problem._places)
