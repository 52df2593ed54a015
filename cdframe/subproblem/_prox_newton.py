"""Proximal Newton: any smooth loss becomes a sequence of weighted least-squares problems."""

from __future__ import annotations

import math

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._hessian import Hessian
from cdframe.objective._loss import Loss, LossValue
from cdframe.runtime._costs import LOSS_ENTRY_COST, NEWTON_STEP_OVERHEAD
from cdframe.runtime._deadline import Budget
from cdframe.subproblem._quadratic_model import QuadraticModel
from cdframe.subproblem._quadratic_solver import InnerTolerance, QuadraticSolver, SolverHistory

# A model is kept, with its norms and Gram matrix, while the curvatures stay this close.
_STALE = 0.1
_SLOW_STEPS = 4


class ProxNewton:
    """Descends on one problem. It inherits what `earlier` learnt on another working set."""

    def __init__(self, problem: Composite, seed: int, earlier: ProxNewton | None = None) -> None:
        self.problem, self._seed = problem, seed
        self.damping: float = earlier.damping if earlier else 0.0
        self.forcing: float = earlier.forcing if earlier else 0.25
        self._solver: QuadraticSolver | None = None
        self._history: SolverHistory = earlier._history if earlier else SolverHistory()
        self._blocks = any(loss.terms.widest > 1 for loss in problem.losses)
        self._slow: int = earlier._slow if earlier else 0
        self._iterations: float = earlier._iterations if earlier else 30.0

    def retarget(self, problem: Composite) -> None:
        """Go on with another problem that has the same matrices."""
        self.problem = problem
        if self._solver is not None:
            self._solver.model.problem = problem

    def descend(
        self, point: Point, goal: InnerTolerance, budget: Budget, max_steps: int = 10_000
    ) -> Floats:
        """Take up to `max_steps` steps toward the goal. The result has NaN if an atom gave one."""
        if self.problem.quadratic:
            return self._solver_at(point).minimise(point, goal, 0.0, budget).x
        clock, problem = budget.clock, self.problem
        spare_until, last = clock.work + goal.spare_work, None
        overhead = NEWTON_STEP_OVERHEAD + sum(
            LOSS_ENTRY_COST * len(at_z.z) for at_z in point.loss_values
        )
        floor = -1e30 * (1 + abs(point.objective))
        for _ in range(max_steps):
            solver = self._solver_at(point)
            target = goal.fine if clock.work < spare_until else goal.rough
            inner = InnerTolerance(target, goal.fine, max(overhead - problem.pass_cost, 0.0))
            outcome = solver.minimise(point, inner, self.forcing, budget)
            if math.isnan(outcome.first_change):
                return np.full(len(point.x), np.nan)
            if last is not None and last.first_change > 0:
                # Solve the next model about as well as the last one described the problem.
                mismatch = (outcome.first_change - 1.2 * last.last_change) / last.first_change
                slow = outcome.first_change > 0.05 * last.first_change
                self._slow = self._slow + 1 if slow else 0
                self.forcing = min(max(mismatch, self.forcing / 10, 1e-3), 0.25)
            point, length = self._search(point, outcome.x, solver.model.weights)
            clock.charge(overhead + problem.pass_cost)
            last = outcome
            if self._blocks and self._slow >= _SLOW_STEPS and length == 1:
                fall = max(target / (outcome.first_change or 1.0) / 10, 1e-6)
                point, last, self._slow = self._exact_step(point, solver, fall, budget), None, 0
            left = max(outcome.last_change / 4, self.forcing * outcome.first_change)
            target = goal.fine if clock.work < spare_until else goal.rough
            if (length == 1 and left <= target) or length == 0 or budget.spent:
                break
            if point.objective < floor:  # perhaps unbounded: let a check see it before it overflows
                break
        return point.x

    def _exact_step(
        self, point: Point, solver: QuadraticSolver, fall: float, budget: Budget
    ) -> Point:
        """A Newton step with the block losses' whole Hessians, where the model has diagonals."""
        problem, support = self.problem, solver.model.support(point.x)
        if not len(support.entries):
            return point
        # A row without curvature keeps the model's, or a slope of mere rounding would send x afar.
        # Most rows of an envelope are flat, though, and a ridge on them would undo the step.
        curvatures = [
            W._replace(diagonal=w, ridge=w * (W.diagonal <= 0) * isinstance(W.terms, Terms))
            for W, w in zip(problem.curvatures(point), solver.model.weights, strict=True)
        ]
        hessian = Hessian(problem, curvatures, support.entries)
        share = Budget(budget.clock, min(self._iterations * hessian.cost, budget.work))
        self._iterations *= 1.5
        gradient = problem.gradient(point)[support.entries]
        values = support.iterative_step(hessian, gradient, fall, share)
        if values is None:
            return point
        target, damping = point.x.copy(), self.damping
        target[support.entries] = values
        # The step's own projection may have moved entries outside the support too.
        point, _ = self._search(point, problem.g.project(target), solver.model.weights)
        self.damping = damping
        return point

    def _solver_at(self, point: Point) -> QuadraticSolver:
        losses = self.problem.losses
        weights = [
            self._weights(loss, at_z) for loss, at_z in zip(losses, point.loss_values, strict=True)
        ]
        if self._solver is None or not all(map(_close, weights, self._solver.model.weights)):
            self._seed += 1
            self._solver = QuadraticSolver(
                QuadraticModel(self.problem, weights, self._seed % 2**64), self._history
            )
        return self._solver

    def _weights(self, loss: Loss, at_z: LossValue) -> Floats:
        if loss.fixed_curvature is not None:
            return loss.fixed_curvature
        shape = _row_shape(loss)
        # A secant through zero gives the scale where there is no curvature, as far out on Huber's.
        secant = np.abs(at_z.gradient).sum() / (
            np.abs(at_z.z - loss.terms.shift).sum() or len(at_z.z)
        )
        mean = at_z.mean_curvature
        floor = 1e-12 * min(mean, secant) if mean > 0 else 0.0 if self.damping else secant
        curvature, terms = at_z.curvature, loss.terms
        if terms.edges is not None and len(curvature) > 1:
            # One curvature per block keeps the steps out of directions in which the loss is flat.
            curvature = terms.repeat(np.sqrt(terms.sums(curvature**2) / np.diff(terms.edges)))
        return np.maximum(curvature, shape * max(self.damping, floor / (shape.max() or 1.0)))

    def _search(self, point: Point, target: Floats, weights: list[Floats]) -> tuple[Point, float]:
        """Backtrack along the step, and damp later models by the curvature that this one missed."""
        problem, d = self.problem, target - point.x
        moves = [loss.matrix.matvec(d) for loss in problem.losses]
        dQd = 0.0 if problem.Q is None else float(d @ problem.Q.matvec(d))
        linear = problem.linear_value(d) + (0.0 if point.Qx is None else float(point.Qx @ d))
        before = problem.g.values(point.x)
        penalty = float((problem.g.values(target) - before).sum())
        slopes = sum(
            float(at_z.gradient @ m) for at_z, m in zip(point.loss_values, moves, strict=True)
        )
        promised = linear + penalty + slopes
        size = sum(
            abs(at_z.value) + np.abs(at_z.gradient) @ np.abs(at_z.z) for at_z in point.loss_values
        )
        rounding = 16 * EPS * (size + np.abs(before).sum())
        modelled = dQd + sum(float((w * m) @ m) for w, m in zip(weights, moves, strict=True))

        length, x = 1.0, target
        if modelled < 10 * rounding:  # values cannot show an overshoot any more, but slopes can
            curvature = dQd + sum(
                float((loss.terms.gradient(at_z.z + m) - at_z.gradient) @ m)
                for loss, at_z, m in zip(problem.losses, point.loss_values, moves, strict=True)
            )
            length = modelled / curvature if 0 < 1.5 * modelled < curvature < math.inf else 1.0
        for _ in range(200):
            arguments = [
                at_z.z + length * m for at_z, m in zip(point.loss_values, moves, strict=True)
            ]
            values = [f.terms.value(z) for f, z in zip(problem.losses, arguments, strict=True)]
            # By convexity, g changes by no more than its share of the whole step's change.
            change = length * (linear + penalty) + length**2 * dQd / 2
            change += sum(values) - sum(at_z.value for at_z in point.loss_values)
            if change <= 0.1 * length * promised + rounding:
                break
            parabola = promised * length / (2 * (promised * length - change) or math.inf)
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        else:
            return point, 0.0
        if length == 1:
            self.damping /= 8
        else:
            x = point.x + length * d
            spread = sum(
                float((_row_shape(f) * m) @ m) for f, m in zip(problem.losses, moves, strict=True)
            )
            if length < 0.25 and spread > 0:
                self.damping = max(4 * self.damping, 0.25 * modelled / length / spread)
        loss_values = tuple(map(LossValue.of, problem.losses, arguments, values))
        return problem.at(x, loss_values), length


def _row_shape(loss: Loss) -> Floats:
    """How damping is shared between the rows: by their weights."""
    weight = loss.terms.weight
    return weight if len(weight) == 1 else loss.terms.repeat(weight)


def _close(new: Floats, old: Floats) -> bool:
    return new is old or bool((np.abs(new - old) <= _STALE * old).all())
