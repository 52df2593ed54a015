"""The engine's state for the named methods, which evaluate f itself and need step bounds."""

from __future__ import annotations

import numpy as np

from cdframe.base._types import Floats
from cdframe.engine._metric import Metric
from cdframe.engine._state import State
from cdframe.engine._steps import flat_curvature
from cdframe.objective._composite import Composite, Point
from cdframe.objective._lipschitz import lipschitz_by_row
from cdframe.objective._loss import shared_if_equal
from cdframe.runtime._clock import WorkClock


def curvature_bounds(problem: Composite, method: str) -> list[Floats]:
    """For each loss, a bound on the curvature of each row."""
    bounds = []
    for loss in problem.losses:
        bound = loss.fixed_curvature
        if bound is None:
            bound = shared_if_equal(lipschitz_by_row(loss.atoms))
        if not np.isfinite(bound).all():
            raise ValueError(
                f"method {method!r} needs an f whose gradient is Lipschitz, and this one's is not: "
                "use method='auto'"
            )
        bounds.append(bound)
    return bounds


class Plain:
    """The iterate `x`, its residuals in `state`, and the coordinate-wise Lipschitz constants."""

    def __init__(
        self, problem: Composite, bounds: list[Floats], point: Point, clock: WorkClock
    ) -> None:
        self.problem, self._bounds = problem, bounds
        self.x, self._linear = np.empty(len(point.x)), np.empty(len(point.x))
        self._rows = [(np.empty(len(at_z.z)), np.empty(len(at_z.z))) for at_z in point.loss_values]
        self.reset(point)
        self._Q = None if problem.Q is None else problem.Q.columns()
        losses = [
            (loss.matrix.columns(), bound, slope, loss.atoms, z)
            if loss.fixed_curvature is None
            else (loss.matrix.columns(), bound, slope)
            for loss, bound, (slope, z) in zip(problem.losses, bounds, self._rows, strict=True)
        ]
        self.state = State(problem.g, self.x, self._linear, self._Q, losses)
        self.metric = Metric(self.state, problem.diagonal(bounds), clock)
        if self.metric.has_flat:
            gradient = problem.gradient(point)
            self.metric.lend(flat_curvature(problem.g, self.x, gradient, problem.q) / 1e6)

    def reset(self, point: Point) -> None:
        """Go to the point, with its freshly computed residuals."""
        self.x[:] = point.x
        self._linear[:] = self.problem.q if point.Qx is None else self.problem.q + point.Qx
        for (slope, z), at_z in zip(self._rows, point.loss_values, strict=True):
            slope[:], z[:] = at_z.gradient, at_z.z

    def lead(self) -> tuple[State, Floats]:
        """A state for the momentum of an accelerated method, and its x."""
        size, problem = len(self.x), self.problem
        losses = [
            (
                loss.matrix.columns(),
                np.ones(1) if loss.fixed_curvature is None else bound,
                np.zeros(loss.matrix.shape[0]),
            )
            for loss, bound in zip(problem.losses, self._bounds, strict=True)
        ]
        x = np.zeros(size)
        return State(problem.g, x, np.zeros(size), self._Q, losses), x
