"""What a check has measured of a point."""

from __future__ import annotations

import math
from typing import NamedTuple


class Measures(NamedTuple):
    """Errors are in the units of the objective, and residuals are relative. Whatever has not been
    measured is infinite."""

    objective: float
    scale: float  # what tol is relative to
    gap: float = math.inf  # a proven bound on objective - optimum
    estimate: float = math.inf  # of the same, to first order
    dual_residual: float = math.inf  # what the estimate's dual point lacks of being feasible
    hidden_gain: float = math.inf  # what a Newton step finds behind that residual
    primal_residual: float = 0.0
    violation_cost: float = 0.0  # how far the objective moves when x is made feasible
    roundoff: float = 0.0  # of the objective itself, unless harmless
    failed: bool = False  # a NaN, or an overflow of x
    farkas: bool = False  # there is a certificate of infeasibility
    ray: bool = False  # and of unboundedness
    convex: bool = True  # or else nothing is known beyond the dual residual

    def relative(self, error: float) -> float:
        if error == 0:
            return 0.0
        return error / self.scale if 0 < self.scale < math.inf and error < math.inf else math.inf
