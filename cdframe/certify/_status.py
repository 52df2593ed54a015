"""The status, as a function of measured numbers. docs/optimality.md has the argument."""

from __future__ import annotations

import math

from cdframe.certify._measures import Measures
from cdframe.results._result import Status


def decide(m: Measures, tol: float) -> Status | None:
    """None if the solve has to go on."""
    if m.failed:
        return Status.NUMERICAL_ERROR
    if not m.convex:
        return Status.STATIONARY if tol > 0 and m.dual_residual <= tol else None
    allowed = tol * m.scale
    reliable = math.isfinite(m.objective + allowed) and 2 * m.roundoff <= allowed
    not_below = m.primal_residual <= tol and m.violation_cost <= allowed
    stationary = m.dual_residual <= tol and m.estimate <= allowed and m.hidden_gain <= allowed
    if tol > 0 and reliable and not_below and (m.gap <= allowed or stationary):
        return Status.OPTIMAL
    return Status.INFEASIBLE if m.farkas else Status.UNBOUNDED if m.ray else None


def is_optimal(m: Measures, tol: float) -> bool:
    return decide(m, tol) == Status.OPTIMAL


def reported_gap(m: Measures, tol: float) -> tuple[float, bool]:
    """The gap that the user sees, and whether it is a bound."""
    if m.convex and (m.gap <= tol * m.scale or m.dual_residual == math.inf):
        return m.gap, True
    return max(m.estimate, _if_measured(m.hidden_gain)), False


def relative_error(m: Measures, tol: float) -> float:
    """The largest of the relative measures that count."""
    gap, is_bound = reported_gap(m, tol)
    if is_bound and gap == math.inf:  # the estimate shows progress, but is no proof
        return max(m.relative(m.estimate), m.primal_residual, 2 * tol)
    error = m.relative(max(gap, _if_measured(m.violation_cost)))
    return max(error, m.primal_residual, 0.0 if is_bound else m.dual_residual)


def _if_measured(error: float) -> float:
    return error if error < math.inf else 0.0
