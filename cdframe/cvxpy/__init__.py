"""cdframe as a solver for CVXPY: ``problem.solve(solver=CDFrameSolver())``."""

from cdframe.base._extras import require as _require

_require("cvxpy", "cvxpy")

from cdframe.cvxpy._solver import CDFrameSolver  # noqa: E402

__all__ = ["CDFrameSolver"]
