"""What `problem.solve(method="cdframe")` does."""

from __future__ import annotations

import math
import time
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy import settings as s
from cvxpy.error import DCPError, SolverError
from cvxpy.reductions.solution import Solution

from cdframe.cvxpy._model import Model
from cdframe.cvxpy._report import (
    no_semidefinite_cone,
    not_convex,
    refuse_starts,
    start_at,
    statistics,
    status_of,
)
from cdframe.cvxpy._solver import CDFrameSolver
from cdframe.cvxpy._tree import Unreadable
from cdframe.model._convexity import Indefinite
from cdframe.model._problem import Problem
from cdframe.model.expressions._constraint import ImpossibleBound
from cdframe.results._result import Result, Status
from cdframe.solver._solver import Solver

TOL = 1e-8  # by default. Variables and duals can be as far off as its square root
_LEAST_TOL = 1e-13  # that rounding lets most solves reach
_MODELS: WeakKeyDictionary[Any, Model] = WeakKeyDictionary()
# CVXPY's keywords: those that ask for its own reductions, that only tune them, and of `qcp`.
_REDUCTIONS = "gp", "qcp", "requires_grad", "nlp"
_TUNING = "bibtex", "enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj", "solver_verbose"
_BISECTION = "low", "high", "eps", "max_iters", "max_iters_interval_search"
# Stands for the chain of reductions, of which there is none to undo.
_CHAIN = SimpleNamespace(invert=lambda found, _: found, solver=CDFrameSolver())


def solve(
    problem: Any, solver: Any = None, warm_start: bool = True, verbose: bool = False, **given: Any
) -> Any:
    """`given` has CVXPY's keywords and the options of `cdframe.solve`. Only a `CDFrameSolver`
    counts as a solver, for its options: libraries pass on another whatever the method."""
    began, own = time.perf_counter(), solver if isinstance(solver, CDFrameSolver) else None
    options = {k: v for k, v in given.items() if k not in _REDUCTIONS + _TUNING}
    options = {"tol": TOL, "verbose": bool(verbose)} | (own._options if own else {}) | options
    refuse_starts(options)
    try:
        if any(given.get(name) for name in _REDUCTIONS):
            raise Unreadable(problem)
        _require_dcp(problem)
        # A model that fails half way is not kept.
        model = _MODELS.pop(problem, None) or Model(problem)
        ours = model.problem(problem)
    except Unreadable as error:
        if isinstance(error.args[-1], cp.constraints.PSD):
            raise no_semidefinite_cone(f"a problem with {_subject(error.args[0])}") from None
        ours = None
    except Indefinite as error:
        raise not_convex(error) from None
    except ImpossibleBound:
        attributes = statistics(None, time.perf_counter() - began)
        return _report(problem, s.INFEASIBLE, math.inf, {}, {}, attributes)
    if ours is None and given.get("qcp"):
        return _bisected(problem, own or CDFrameSolver(), warm_start, verbose, given)
    if ours is None:
        given = {"tol": options["tol"]} | given
        with np.errstate(all="ignore"):
            problem.solve(own or CDFrameSolver(), warm_start, verbose, **given)
        return _settled(problem, problem.solution.opt_val)
    _MODELS[problem], setup = model, time.perf_counter() - began
    result = _solved(ours, model.constant, options | (model.start(ours) if warm_start else {}))
    status = status_of(result)
    values = model.values(ours, result) if status in s.SOLUTION_PRESENT else {}
    duals = model.duals(result) if status in (*s.SOLUTION_PRESENT, s.INFEASIBLE) else {}
    value = result.objective + model.constant
    return _report(problem, status, value, values, duals, statistics(result, setup))


def _bisected(
    problem: Any, solver: CDFrameSolver, warm_start: bool, verbose: bool, given: dict[str, Any]
) -> Any:
    """CVXPY's bisection passes no keyword on to its solver, and hides that solver's refusals."""
    theirs = {k: given.pop(k) for k in _REDUCTIONS + _TUNING + _BISECTION if k in given}
    solver = CDFrameSolver(**solver._options | given)
    try:
        return problem.solve(solver, warm_start, verbose, **theirs)
    except SolverError:
        if solver._semidefinite:
            raise no_semidefinite_cone("this problem") from None
        raise


def _solved(problem: Problem, constant: float, options: dict[str, Any]) -> Result:
    """The problem lacks the objective's constant. If that cancels most of the objective, the solve
    goes on, within the same limits, to a tolerance that is tighter in proportion, and has the
    status that it ends with."""
    first, tol = Solver(problem, **options).solve(), options["tol"]
    whole = abs(first.objective + constant)
    if first.status != Status.OPTIMAL or first.gap <= tol * whole or 2 * whole >= abs(constant):
        return first
    tighter = min(tol, max(tol * whole / abs(first.objective), _LEAST_TOL))
    options = options | start_at(first.x, first.y, problem) | {"tol": tighter}
    for name, used in ("max_time", first.time), ("max_epochs", first.epochs):
        if options.get(name) is not None:
            options[name] = max(options[name] - used, 0)
    result = Solver(problem, **options).solve()
    vars(result).update(time=first.time + result.time, epochs=first.epochs + result.epochs)
    return result


def _require_dcp(problem: Any) -> None:
    if not problem.is_dcp():
        parts = [problem.objective, *problem.constraints]
        k, part = next((k, part) for k, part in enumerate(parts) if not part.is_dcp())
        name = f"constraints[{k - 1}]" if k else "the objective"
        raise DCPError(f"Problem does not follow DCP rules: {name} does not. It is {part!s:.300}")


def _subject(node: Any) -> str:
    if isinstance(node, cp.Variable):
        return f"the variable {node.name()}"
    kind = "atom" if isinstance(node, cp.Expression) else "constraint"
    return f"CVXPY's {kind} {type(node).__name__}"


def _report(
    problem: Any, status: str, least: float, values: Any, duals: Any, attributes: Any
) -> Any:
    """`least` is the objective as we minimise it."""
    least = {s.INFEASIBLE: math.inf, s.UNBOUNDED: -math.inf}.get(status, least)
    value = -least if isinstance(problem.objective, cp.Maximize) else least
    with np.errstate(all="ignore"):
        problem.unpack_results(Solution(status, value, values, duals, attributes), _CHAIN, None)
    return _settled(problem, value)


def _settled(problem: Any, value: float) -> Any:
    """CVXPY evaluates the objective itself, which rounding may have left just outside a domain."""
    if problem.status == s.OPTIMAL and not np.isfinite(problem.value):
        problem._value = np.float64(value)
    problem.solution.opt_val = problem.value
    return problem.value
