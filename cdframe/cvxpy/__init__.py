"""cdframe for CVXPY's problems. Importing this adds ``problem.solve(method="cdframe")``."""

# ruff: noqa: E402
from cdframe.base._extras import require as _require

_require("cvxpy", "cvxpy")

from cvxpy import Problem as _Problem

from cdframe.cvxpy._method import solve as _solve
from cdframe.cvxpy._solver import CDFrameSolver

_Problem.register_solve("cdframe", _solve)

__all__ = ["CDFrameSolver"]
