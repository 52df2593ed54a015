"""The solver class that CVXPY calls."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from cvxpy import constraints as cones
from cvxpy import settings as s
from cvxpy.error import SolverError
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from cdframe.cvxpy._complex import drop_rounding
from cdframe.cvxpy._program import Program
from cdframe.cvxpy._report import (
    NAME,
    no_semidefinite_cone,
    not_convex,
    refuse_starts,
    start_at,
    statistics,
    status_of,
)
from cdframe.model._convexity import Indefinite
from cdframe.model.expressions._constraint import ImpossibleBound
from cdframe.results._result import Result, Status
from cdframe.solver._solver import Solver, solve

_CONES = cones.SOC, cones.ExpCone, cones.PowCone3D, cones.PowConeND


class CDFrameSolver(ConicSolver):  # type: ignore[misc]
    """Solves CVXPY's cone programs, but for semidefinite ones, with `cdframe.solve`.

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

    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, *_CONES)
    EXP_CONE_ORDER = (0, 1, 2)
    # Bounds come as rows. Otherwise CVXPY 1.9 derives some for its own variables, wrongly.
    BOUNDED_VARIABLES = False
    _semidefinite = False  # whether the last problem was refused for that
    _complex = frozenset[int]()  # the ids of complex equalities, which compiling does not mark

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

    def can_solve(self, problem_form: Any) -> bool:
        """Look at the problem before it is compiled. CVXPY's own refusal would name no cause."""
        self._semidefinite = bool(problem_form.cones() & {cones.PSD, cones.OpRelEntrConeQuad})
        if self._semidefinite:
            raise no_semidefinite_cone("this problem")
        problem = problem_form._problem
        # CVXPY compiles the inside of a perspective for the solver that it finds by this name.
        if any("perspective" in atom.__name__.lower() for atom in problem.atoms()):
            SOLVER_MAP_CONIC.setdefault(self.name(), CDFrameSolver())
        equalities = (c for c in problem.constraints if isinstance(c, cones.Equality | cones.Zero))
        self._complex |= {c.id for c in equalities if c.is_complex()}
        return bool(super().can_solve(problem_form))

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
        if problem.is_mixed_integer():  # CVXPY misses the variables that it adds for a FiniteSet
            raise SolverError(f"{NAME} solves convex problems only, and this has integer variables")
        data, inverse = super().apply(problem)
        if data[self.DIMS].psd:
            raise no_semidefinite_cone("this problem")
        if self._complex and data[self.DIMS].zero:
            drop_rounding(data, self._complex)
        return data, inverse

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
            program = Program(data)
        except Indefinite as error:
            raise not_convex(error) from None
        except ImpossibleBound:
            return {"status": s.INFEASIBLE, "attr": statistics(None, time.perf_counter() - began)}
        problem, cache = program.problem, {} if solver_cache is None else solver_cache
        x, y = cache.get(NAME, ((), ()))
        if warm_start and len(x) == problem.N:
            options |= start_at(x, y, problem)
        elif problem.Q is None and problem.q is None:
            options["x0"] = program.inside_bounds()
        setup = time.perf_counter() - began
        result = _evaluable(program, solve(problem, **options), options)

        solution = {"status": status_of(result), "attr": statistics(result, setup)}
        if solution["status"] in s.SOLUTION_PRESENT:
            # Copies, because CVXPY hands the user views of what it is given.
            cache[NAME] = result.x.copy(), result.y.copy()
            solution["value"], solution["primal"] = result.objective, result.x.copy()
        if solution["status"] in (*s.SOLUTION_PRESENT, s.INFEASIBLE):
            duals = np.split(program.duals(result), [data[self.DIMS].zero])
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


def _evaluable(program: Program, result: Result, options: Mapping[str, Any]) -> Result:
    """CVXPY evaluates the objective itself, which fails even just outside a domain. So the point
    moves inside, if a check finds it optimal there too."""
    if result.status != Status.OPTIMAL or ((x := program.in_domains(result.x)) == result.x).all():
        return result
    kept = {name: options[name] for name in ("tol", "threads") if name in options}
    start = start_at(x, result.y, program.problem)
    moved = Solver(program.problem, max_epochs=0, _warning=None, **kept, **start).solve()
    vars(moved).update(time=result.time + moved.time, epochs=result.epochs, method=result.method)
    vars(moved).update(history=result.history)
    return moved if moved.status == Status.OPTIMAL else result
