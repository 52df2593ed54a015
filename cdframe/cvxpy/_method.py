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
from cdframe.cvxpy._report import NAME, refuse_starts, start_at, statistics, status_of
from cdframe.cvxpy._solver import CDFrameSolver
from cdframe.cvxpy._tree import NotReal, Unreadable
from cdframe.model._problem import Problem
from cdframe.model.expressions._constraint import ImpossibleBound
from cdframe.results._result import Result, Status
from cdframe.solver._solver import Solver

TOL = 1e-8  # by default. Variables and duals can be as far off as its square root
_LEAST_TOL = 1e-13  # that rounding lets most solves reach
_MODELS: WeakKeyDictionary[Any, Model] = WeakKeyDictionary()
# CVXPY's keywords: those that ask for its own reductions, and those that only tune them.
_REDUCTIONS = "gp", "qcp", "requires_grad", "nlp"
_TUNING = "bibtex", "enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj", "solver_verbose"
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
            raise NotReal
        _require_dcp(problem)
        # A model that fails half way is not kept.
        model = _MODELS.pop(problem, None) or Model(problem)
        ours = model.problem(problem)
    except NotReal:
        return problem.solve(own or CDFrameSolver(), warm_start, verbose, **given)
    except Unreadable as error:
        raise SolverError(_refusal(*error.args)) from None
    except ImpossibleBound:
        attributes = statistics(None, time.perf_counter() - began)
        return _report(problem, s.INFEASIBLE, math.inf, {}, {}, attributes)
    _MODELS[problem], setup = model, time.perf_counter() - began
    result = _solved(ours, model.constant, options | (model.start(ours) if warm_start else {}))
    status = status_of(result)
    values = model.values(ours, result) if status in s.SOLUTION_PRESENT else {}
    duals = model.duals(result) if status in (*s.SOLUTION_PRESENT, s.INFEASIBLE) else {}
    value = result.objective + model.constant
    return _report(problem, status, value, values, duals, statistics(result, setup))


def _solved(problem: Problem, constant: float, options: dict[str, Any]) -> Result:
    """The problem lacks the objective's constant. If that cancels most of the objective, the solve
    goes on to a tolerance that is tighter in proportion, and has the status that it ends with."""
    first, tol = Solver(problem, **options).solve(), options["tol"]
    whole = abs(first.objective + constant)
    if first.status != Status.OPTIMAL or first.gap <= tol * whole or 2 * whole >= abs(constant):
        return first
    tighter = min(tol, max(tol * whole / abs(first.objective), _LEAST_TOL))
    options = options | start_at(first.x, first.y, problem) | {"tol": tighter}
    result = Solver(problem, **options).solve()
    vars(result).update(time=first.time + result.time, epochs=first.epochs + result.epochs)
    return result


def _require_dcp(problem: Any) -> None:
    if not problem.is_dcp():
        parts = [problem.objective, *problem.constraints]
        k, part = next((k, part) for k, part in enumerate(parts) if not part.is_dcp())
        name = f"constraints[{k - 1}]" if k else "the objective"
        raise DCPError(f"Problem does not follow DCP rules: {name} does not. It is {part!s:.300}")


def _refusal(node: Any, cone: Any = None) -> str:
    if isinstance(node, cp.Variable):
        subject = f"the variable {node.name()}"
    else:
        kind = "atom" if isinstance(node, cp.Expression) else "constraint"
        subject = f"CVXPY's {kind} {type(node).__name__}"
    needed = type(node if cone is None else cone).__name__
    if "PSD" in needed:
        return f"{NAME} cannot solve a problem with {subject}: it has no semidefinite cone"
    reason = "" if cone is None else f", nor for the {needed} that CVXPY would put in its place"
    return f"{NAME} cannot solve a problem with {subject}: it has no atom for that{reason}"


def _report(
    problem: Any, status: str, least: float, values: Any, duals: Any, attributes: Any
) -> Any:
    """`least` is the objective as we minimise it."""
    least = {s.INFEASIBLE: math.inf, s.UNBOUNDED: -math.inf}.get(status, least)
    value = -least if isinstance(problem.objective, cp.Maximize) else least
    with np.errstate(all="ignore"):
        problem.unpack_results(Solution(status, value, values, duals, attributes), _CHAIN, None)
    # CVXPY evaluates the objective itself, which rounding may have left just outside a domain.
    if status == s.OPTIMAL and not np.isfinite(problem.value):
        problem._value = np.float64(value)
    problem.solution.opt_val = problem.value
    return problem.value
