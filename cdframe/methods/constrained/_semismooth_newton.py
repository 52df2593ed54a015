"""The proximal augmented Lagrangian with semismooth Newton steps, as in QPALM and ProxQP.

Here g too is replaced by its envelope and has multipliers, so each subproblem is smooth and
strongly convex. This is the cure for ill-conditioned linear and quadratic programs.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.linalg._conjugate_gradient import conjugate_gradient
from cdframe.linalg._kkt import Kkt
from cdframe.linalg._line_search import slope_root
from cdframe.linalg._triplets import Triplets
from cdframe.methods.constrained._barrier import BarrierEnvelope, Corners
from cdframe.objective._composite import Composite, Point
from cdframe.objective._envelope import Envelope
from cdframe.objective._parts import Mapped
from cdframe.objective._scaling import Scaling
from cdframe.objective._sparse_curvature import EnvelopeHessian, dense_blocks
from cdframe.runtime._clock import Budget
from cdframe.runtime._deadline import until_deadline
from cdframe.runtime._threads import aside
from cdframe.stopping._run import Run
from cdframe.stopping._saddle_monitor import SaddleMonitor
from cdframe.stopping._stall import Stall

_HARD = 25  # Newton steps in one subproblem
_PATIENCE = 300  # rounds without progress
_ACCURACY = 1e-3
_MAX_FLOPS, _FLOPS_PER_SECOND = 6e9, 5e8  # of one factorisation


class _Solution(NamedTuple):
    x: Floats
    duals: list[Floats]  # of g and of h
    steps: int
    solved: bool


class _Parameters:
    """The penalty, the proximal weight and the barrier's weight, in the equilibrated units."""

    def __init__(self, ratio: float, mu: float, boost: float) -> None:
        self.penalty, self.proximal_weight, self.mu = boost * ratio, ratio / 1e4, mu
        self.accuracy = _ACCURACY
        self._rounded, self._last = mu > 0, math.inf

    def adapt(
        self, steps: int, primal: float, dual: float, ratio: float, monitor: SaddleMonitor
    ) -> None:
        """`primal` and `dual` are the squared moves of x and of the multipliers in the last round,
        per variable, in the units of the objective; `ratio` is |multipliers| / |x|."""
        violation, last = dual / self.penalty, self._last
        self._last = violation
        # Steps that do not shrink suggest infeasibility, whose proof needs exact subproblems.
        steady = 0.9 * last < violation < 1.1 * last and monitor.measures.primal_residual > 0
        self.accuracy = max(1e-4 * self.accuracy, 1e-22) if steady else _ACCURACY
        self.mu *= 0.1 if steps > 3 else 0.02
        if self._rounded and not steady:
            self.mu = max(self.mu, 0.01 * (primal + dual), 1e-290)
        # The multipliers carry the rounding of x times the penalty.
        if self.penalty > 1e6 * ratio and monitor.error > 2 * monitor.coupling_error:
            self.penalty /= 5
        elif violation > 0.05 * last and dual > 0.01 * primal and steps <= _HARD:
            self.penalty *= 10 if steps <= 5 else 4
        self.proximal_weight /= 30 if primal > 100 * dual else 3
        self.proximal_weight = max(self.proximal_weight, 1e-13 * self.penalty)


class SemismoothNewton:
    def __init__(
        self, problem: Composite, h: Mapped, scaling: Scaling, run: Run, monitor: SaddleMonitor
    ) -> None:
        self._problem, self._h, self._run, self._monitor = problem, h, run, monitor
        matrices = [*(loss.matrix for loss in problem.losses), h.matrix]
        groups = dense_blocks(problem.g, *(loss.atoms for loss in problem.losses), h.terms)
        self._kkt, self._scaling = Kkt(problem.g.size, problem.Q, matrices, groups), scaling
        self._flops = self._kkt.flops()
        self._terms, self._metrics = (problem.g, h.terms), (1 / scaling.columns, scaling.rows)
        self._corners = [Corners.of(terms) for terms in self._terms]
        self._x_metric = problem.g.repeat(self._metrics[0])

    @property
    def cost(self) -> float:
        """The work of sweeps after which Newton steps are worth trying; infinite if too costly."""
        return self._flops / 3 if self._flops <= _MAX_FLOPS else math.inf

    def solve(self, point: Point, y: Floats, subgradient: Floats) -> None:
        problem, run, x = self._problem, self._run, point.x
        duals, ratio = [problem.g.fenchel_young(x, subgradient)[0], y], self._scaling.penalty
        size = float((x * self._x_metric) @ x) / len(x) or 1.0
        # Where corners stay sharp, a large penalty would make Newton's method crawl.
        boost = 1e3 if all(self._corners) else 3.0
        self._now = now = _Parameters(ratio, 0.1 * ratio * size * any(self._corners), boost)
        stall, patience = Stall(_PATIENCE, gain=0.1), 2 * _HARD
        while run.status is None:
            self._pose(x, duals)
            x, ahead, steps, solved = self._minimise(x, duals, run.stride(patience))
            run.epochs += max(steps, 1)
            v, _ = self._arguments(x)
            point = problem.at(self._envelopes[0].prox(v))
            self._monitor.check(point, self._monitor.admissible(point, ahead[1]))
            if stall.update(self._monitor.error) and run.tol > 0:
                run.give_up()
            if solved:
                primal = float(
                    (self._proximal_weight * (x - self._proximal_centre))
                    @ (x - self._proximal_centre)
                )
                dual, duals = self._dual_step(ahead, duals), ahead
                pull = now.penalty * self._dual_step(duals, [np.zeros(1)] * 2)
                ratio = math.sqrt(pull / (float((x * self._x_metric) @ x) or math.inf)) or ratio
                now.adapt(steps, primal / len(x), dual / len(x), ratio, self._monitor)
            elif steps == patience:
                # A smaller penalty makes the subproblem smoother. Should the large one be needed
                # after all, it gets more steps.
                now.penalty, patience = now.penalty / 10, min(2 * patience, 16 * _HARD)

    def _pose(self, x: Floats, duals: list[Floats]) -> None:
        now = self._now
        self._envelopes: list[Envelope] = [
            Envelope(terms, now.penalty * metric)
            if corners is None
            else BarrierEnvelope(terms, now.penalty * metric, corners, now.mu)
            for terms, metric, corners in zip(
                self._terms, self._metrics, self._corners, strict=True
            )
        ]
        self._offsets = [d / e.row_weight for d, e in zip(duals, self._envelopes, strict=True)]
        self._proximal_centre, self._proximal_weight = x, now.proximal_weight * self._x_metric

    def _arguments(self, x: Floats) -> list[Floats]:
        return [x + self._offsets[0], self._h.matrix.matvec(x) + self._offsets[1]]

    def _dual_step(self, ahead: list[Floats], duals: list[Floats]) -> float:
        return sum(
            float(((new - old) ** 2 / envelope.row_weight).sum())
            for new, old, envelope in zip(ahead, duals, self._envelopes, strict=True)
        )

    def _minimise(self, x: Floats, duals: list[Floats], limit: int) -> _Solution:
        problem, (of_g, of_h), now = self._problem, self._envelopes, self._now
        steps, clock = 0, self._run.clock
        while True:
            point, (v, z) = problem.at(x, None, 0.0), self._arguments(x)
            ahead = [of_g.gradient(v), of_h.gradient(z)]
            if steps == limit or clock.expired:
                return _Solution(x, ahead, steps, False)
            proximal_weight = self._proximal_weight * (x - self._proximal_centre)
            gradient = (
                problem.gradient(point)
                + ahead[0]
                + self._h.matrix.rmatvec(ahead[1])
                + proximal_weight
            )
            # Rockafellar's test: the error is small beside the step that x and y would make.
            enough = self._dual_step(ahead, duals) + float(
                proximal_weight @ (x - self._proximal_centre)
            )
            enough *= now.accuracy
            if steps and float(gradient @ (gradient / self._proximal_weight)) <= enough:
                return _Solution(x, ahead, steps, True)
            hessians = EnvelopeHessian(of_g, v, ahead[0]), EnvelopeHessian(of_h, z, ahead[1])
            # The whole step goes aside, since SciPy frees a factor only in the thread that made it.
            find, d = partial(self._direction, point, gradient, *hessians), None
            with until_deadline(clock):
                d = aside(find, self._flops / _FLOPS_PER_SECOND)
            if d is None:
                return _Solution(x, ahead, steps, True)
            moves, decrement = (d, self._h.matrix.matvec(d)), -float(gradient @ d)
            move = self._line_search(point, v, z, *moves, -decrement) * d
            x, steps = x + move, steps + 1
            stuck = np.abs(move).max() <= 1e-15 * np.abs(x).max()
            if stuck or decrement <= max(now.mu * len(x), enough) / 100:
                # The step's own multipliers are exact, where a large penalty magnifies x's error.
                ahead = [y + W.times(m) for y, W, m in zip(ahead, hessians, moves, strict=True)]
                return _Solution(x, ahead, steps, True)

    def _direction(
        self, point: Point, gradient: Floats, of_g: EnvelopeHessian, of_h: EnvelopeHessian
    ) -> Floats | None:
        problem, clock, W = self._problem, self._run.clock, of_h.sparse
        losses = [W.blocks() for W in problem.curvatures(point)]
        for own, at_z in zip(losses, point.loss_values, strict=True):
            W = own.plus(W, len(at_z.z))

        def hessian(d: Floats) -> Floats:
            total = self._proximal_weight * d + of_g.times(d)
            total += self._h.matrix.rmatvec(of_h.times(self._h.matrix.matvec(d)))
            for loss, own in zip(problem.losses, losses, strict=True):
                total += loss.matrix.rmatvec(own.times(loss.matrix.matvec(d)))
            return total if problem.Q is None else total + problem.Q.matvec(d)

        for stiffness in (1.0, 1e3, 1e6, 1e9):  # more, if rounding spoils the factorisation
            solve = self._kkt.factorise(
                of_g.sparse.plus(Triplets.diagonal(stiffness * self._proximal_weight)), W
            )
            clock.charge(self._kkt.cost)
            if solve is None:
                continue
            if of_g.exact and of_h.exact:
                d = solve(-gradient)
            else:
                d = conjugate_gradient(hessian, solve, -gradient, 1e-10, 1.0, Budget(clock, 50))
            if -math.inf < gradient @ d < 0:
                return d
        return None

    def _line_search(
        self, point: Point, v: Floats, z: Floats, d: Floats, Ad: Floats, start: float
    ) -> float:
        """The root of the derivative along d, which rises from `start`."""
        problem, (of_g, of_h) = self._problem, self._envelopes
        lines: list[tuple[Terms | Envelope, Floats, Floats]] = [(of_g, v, d), (of_h, z, Ad)]
        curve = float((self._proximal_weight * d) @ d)
        curve += 0.0 if problem.Q is None else float(d @ problem.Q.matvec(d))
        for loss, at_z in zip(problem.losses, point.loss_values, strict=True):
            lines.append((loss.terms, at_z.z, loss.matrix.matvec(d)))
        slopes = [terms.gradient(at) for terms, at, _ in lines]

        def derivative(t: float) -> float:
            total = start + t * curve
            for (terms, at, move), slope in zip(lines, slopes, strict=True):
                total += float((terms.gradient(at + t * move) - slope) @ move)
            return total

        return slope_root(derivative, start, 1e12)
