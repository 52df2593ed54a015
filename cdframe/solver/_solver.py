"""`Solver`, which every solve goes through, and `solve`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cdframe.base._stored import FORMAT, check_format
from cdframe.base._types import Floats
from cdframe.base._validate import real_vector
from cdframe.certify._run import WITHOUT_SOLUTION, Run
from cdframe.model._alignment import Axis
from cdframe.model._multipliers import multipliers
from cdframe.model._problem import Problem, require_unchanged
from cdframe.model._quadratic import made_convex
from cdframe.objective._atom_checks import AtomChecks
from cdframe.objective._composite import NegativeCurvature
from cdframe.objective._parts import Parts
from cdframe.objective._start import zero_is_optimal
from cdframe.results._result import Record, Result, Status
from cdframe.runtime._threads import using_threads
from cdframe.solver._methods import METHODS, confirm_unbounded
from cdframe.solver._options import Options
from cdframe.solver._plan import Plan
from cdframe.solver._progress import Progress

_Answer = TypeVar("_Answer")


class Solver:
    """Solves a problem again and again, each time from the last solution.

    It pickles and deep-copies as its problem, its options and its last point.

    Args:
        problem: What to minimise. It is never changed.
        method: As for `solve`.
        **options: Those of `solve`. `x0` and `y0` are where the first solve starts.

    Examples:
        >>> solver = Solver(Problem(f="square", bf=[3, -1], cf=0.5, g="abs", cg=1))
        >>> solver.solve().x, solver.update(bf=[0, 5]).solve().x
        (array([2., 0.]), array([0., 4.]))
    """

    __module__ = "cdframe"

    def __init__(self, problem: Problem, method: str = "auto", **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a cdframe.Problem, not {type(problem).__name__}")
        x0, y0 = options.pop("x0", None), options.pop("y0", None)
        self._given, self._options = options, Options.of(method, options)
        self._take(problem)
        size, rows = _sizes(problem)
        self._x = _start("x0", problem.x_init if x0 is None else x0, size)
        self._y = _start("y0", problem.y_init if y0 is None else y0, rows)

    def _take(self, problem: Problem) -> None:
        self._options.require_suited(problem._parts)
        self._problem, self._plan = problem, Plan(problem._parts, self._options.choices)

    @property
    def problem(self) -> Problem:
        """The problem as it stands after all updates."""
        return self._problem

    @property
    def plan(self) -> object:
        """Printed, it gives the transforms and the method, with the reason for each."""
        method = self._options.method
        return f"{method}: it was asked for by name" if method in METHODS else self._plan

    def update(self, **arguments: Any) -> Self:
        """Replace any arguments of `Problem`, and return the solver.

        None takes an argument away. They are checked at once, and a refused update changes nothing.
        The last point stays the start, unless its size no longer fits or `x_init` is given.
        """
        problem = self._problem._replaced(arguments)
        (size, rows), before = _sizes(problem), _sizes(self._problem)
        self._take(problem)
        if size != before[0] or "x_init" in arguments:
            self._x = _start("x_init", problem.x_init, size)
        if rows != before[1] or "y_init" in arguments:
            self._y = _start("y_init", problem.y_init, rows)
        return self

    def solve(self) -> Result:
        """Minimise the problem, as `solve` does. Later solves do not change the result."""
        problem, options = self._problem, self._options
        require_unchanged(problem)
        checks = AtomChecks(problem._parts, options.settings.max_time)
        with (
            using_threads(options.threads),
            Progress(options.settings, options.verbose) as progress,
        ):
            run = Run(progress.settings)
            checks.before()

            def attempt(parts: Parts) -> Result:
                with run.attempt() as child:
                    return self._carry_out(parts, child, self._x, self._y)

            result = with_convex_Q(attempt, problem._parts)
            if not checks.after(result.x):
                result = replace(result, status=Status.MAX_TIME, gap_is_bound=False)
            progress.solved(result)
            if problem._constraints[0]:
                result._with_duals(multipliers(problem._parts, *problem._constraints, result))
        if result.status not in WITHOUT_SOLUTION:
            self._x, self._y = result.x.copy(), result.y.copy() if len(result.y) else None
        if options.warning and options.fell_short(result):
            options.warn_of(result)
        return result._with_places(problem._places)

    def _carry_out(self, parts: Parts, run: Run, x0: Floats | None, y0: Floats | None) -> Result:
        """For the problem's own parts, or for those with other weights or a repaired Q."""
        method, own = self._options.method, parts is self._problem._parts
        with np.errstate(all="ignore"):  # overflow and NaN are found by the checks
            if x0 is not None and run.tol > 0 and zero_is_optimal(parts):
                x0 = y0 = None
            if method in METHODS:
                name = METHODS[method](parts, run, x0, y0, **self._options.own)
            else:
                plan = self._plan if own else Plan(parts, self._options.choices)
                name = plan.carry_out(run, x0, y0)
            confirm_unbounded(parts, run)
        return run.result(name if method != "alm" else method)

    def __getstate__(self) -> dict[str, Any]:
        stored = {"problem": self._problem, "method": self._options.method, "options": self._given}
        labels = {name: (axis.rows, axis.labels) for name, axis in self._problem._axes.items()}
        return {"format": FORMAT, **stored, "labels": labels, "x": self._x, "y": self._y}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format("Solver", state)
        Solver.__init__(self, state["problem"], state["method"], **state["options"])
        self._problem._axes = {name: Axis(*axis) for name, axis in state["labels"].items()}
        self._x, self._y = state["x"], state["y"]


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
    return Solver(
        problem,
        method,
        tol=tol,
        max_epochs=max_epochs,
        max_time=max_time,
        x0=x0,
        y0=y0,
        seed=seed,
        threads=threads,
        callback=callback,
        verbose=verbose,
        check_every=check_every,
        **method_options,
    ).solve()


def with_convex_Q(task: Callable[[Parts], _Answer], parts: Parts) -> _Answer:
    """Do the task, and start it again with Q made convex if it meets negative curvature."""
    try:
        return task(parts)
    except NegativeCurvature:
        assert parts.Q is not None
    return task(replace(parts, Q=made_convex(parts.Q.data).matrix))


def _sizes(problem: Problem) -> tuple[int, int]:
    """Of x and y."""
    parts = problem._parts
    return parts.size, parts.h.terms.size if parts.h else 0


def _start(name: str, value: Any, size: int) -> Floats | None:
    return None if value is None else np.zeros(size) + real_vector(name, value, size)
