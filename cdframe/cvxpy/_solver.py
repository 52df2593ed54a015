"""The solver class that CVXPY calls."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from cvxpy import settings as s
from cvxpy.constraints import SOC
from cvxpy.error import SolverError
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from cdframe.base._types import Floats
from cdframe.cvxpy._program import ConeProgram, Translation
from cdframe.cvxpy._report import NAME, refuse_starts, statistics, status_of
from cdframe.solver._solver import solve


class _Start(NamedTuple):
    x: Floats
    z: Floats  # for all rows, since parameters can change which of them are in h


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
        program = _read(data)
        if program.plainly_infeasible():
            return {"status": s.INFEASIBLE, "attr": statistics(None, time.perf_counter() - began)}
        translation = Translation(program)

        cache = {} if solver_cache is None else solver_cache
        start = cache.get(self.name()) if warm_start else None
        if start and (start.x.shape, start.z.shape) == (program.c.shape, program.b.shape):
            options["x0"] = start.x
            options["y0"] = -start.z[translation.rows] if len(translation.rows) else None
        setup = time.perf_counter() - began
        result = solve(translation.problem, **options)

        solution = {"status": status_of(result), "attr": statistics(result, setup)}
        if solution["status"] in s.SOLUTION_PRESENT:
            z = translation.duals(result.x, result.y)
            # Copies, because CVXPY hands the user views of what it is given.
            cache[self.name()] = _Start(result.x.copy(), z.copy())
            solution["value"], solution["primal"] = result.objective, result.x.copy()
        elif solution["status"] == s.INFEASIBLE:
            z = translation.certificate(result.y)
        else:
            return solution
        solution["eq_dual"], solution["ineq_dual"] = np.split(z, [program.equalities])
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


def _read(data: Mapping[str, Any]) -> ConeProgram:
    c, dims, P = data[s.C], data[ConicSolver.DIMS], data.get(s.P)
    A = sp.csr_array(data[s.A], copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    return ConeProgram(
        P=sp.csc_array((P + P.T) / 2) if P is not None and P.count_nonzero() else None,
        c=c,
        A=A,
        b=data[s.B],
        equalities=dims.zero,
        inequalities=dims.nonneg,
        cones=dims.soc,
    )
