"""The solver class that CVXPY calls."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from cvxpy import settings as s
from cvxpy.constraints import SOC
from cvxpy.error import SolverError
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from cdframe.cvxpy._program import read_program
from cdframe.cvxpy._report import NAME, refuse_starts, start_at, statistics, status_of
from cdframe.model.expressions._constraint import ImpossibleBound
from cdframe.solver._solver import solve


class CDFrameSolver(ConicSolver):  # type: ignore[misc]
    """Solves CVXPY's linear, quadratic and second-order cone programs with `cdframe.solve`.

    Args:
        **options: Options of `cdframe.solve`. The keywords of CVXPY's `solve` override them.
            `method` can only be given here, because CVXPY has a keyword of that name.

    Example:
        >>> import cvxpy as cp
        >>> x = cp.Variable(2, nonneg=True)
        >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 2])
        >>> print(f"{problem.solve(solver=CDFrameSolver()):.3f}")
        2.000
    """

    __module__ = "cdframe.cvxpy"

    SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC]  # noqa: RUF012
    # Bounds come as rows. Otherwise CVXPY 1.9 derives some for its own variables, wrongly.
    BOUNDED_VARIABLES = False

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        return f"{type(self).__name__}({options})"

    def __eq__(self, other: object) -> bool:
        """CVXPY drops its compiled problem and the warm start unless the solver is an equal one."""
        if not isinstance(other, CDFrameSolver) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._options, other._options
        return mine.keys() == theirs.keys() and all(
            np.array_equal(mine[name], theirs[name]) for name in mine
        )

    def __hash__(self) -> int:
        return hash(frozenset(self._options))

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Mapping[str, Any]) -> str:
        return "@misc{cdframe,\n  title = {cdframe: coordinate descent for convex problems}\n}"

    def apply(self, problem: Any) -> Any:
        """Return the data of a compiled problem, unless a deep copy has spoilt it."""
        # CVXPY gives copied variables new ids, and keeps the old ones in all that it has cached.
        # Making it compile again is no cure: its C++ backend then aborts the process.
        if any(variable.id not in problem.var_id_to_col for variable in problem.variables):
            raise SolverError(
                "CVXPY cannot solve a copy.deepcopy of a problem that it has already compiled: "
                "copy the problem before its first solve, or by pickle.loads(pickle.dumps(problem))"
            )
        return super().apply(problem)

    def solve_via_data(
        self,
        data: Mapping[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Mapping[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Solve the output of `apply`, and return the input of `invert`."""
        began = time.perf_counter()
        options = {"verbose": bool(verbose), **self._options, **(solver_opts or {})}
        options.pop("use_quad_obj", None)  # CVXPY's own, but it passes it on
        refuse_starts(options)
        try:
            problem, constraint = read_program(data)
        except ImpossibleBound:
            return {"status": s.INFEASIBLE, "attr": statistics(None, time.perf_counter() - began)}
        cache = {} if solver_cache is None else solver_cache
        x, y = cache.get(NAME, ((), ()))
        if warm_start and len(x) == problem.N:
            options |= start_at(x, y, problem)
        setup = time.perf_counter() - began
        result = solve(problem, **options)

        solution = {"status": status_of(result), "attr": statistics(result, setup)}
        if solution["status"] in s.SOLUTION_PRESENT:
            # Copies, because CVXPY hands the user views of what it is given.
            cache[NAME] = result.x.copy(), result.y.copy()
            solution["value"], solution["primal"] = result.objective, result.x.copy()
        if solution["status"] in (*s.SOLUTION_PRESENT, s.INFEASIBLE):
            duals = np.split(result.dual(constraint), [data[self.DIMS].zero])
            solution["eq_dual"], solution["ineq_dual"] = duals
        return solution

    def invert(self, solution: Mapping[str, Any], inverse_data: Any) -> Any:
        """Return CVXPY's `Solution`, with the statistics that its base class leaves out."""
        inverted = super().invert(solution, inverse_data)
        inverted.attr.update(solution["attr"])
        if solution["status"] == s.INFEASIBLE and "eq_dual" in solution:
            # The base class reads the duals only of a solution.
            solved = {**solution, "status": s.OPTIMAL, "value": 0.0, "primal": None}
            inverted.dual_vars = super().invert(solved, inverse_data).dual_vars
        return inverted
