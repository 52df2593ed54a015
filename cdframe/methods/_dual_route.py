"""Coordinate descent on the dual, for wide problems with a quadratic g, whose solutions are dense.

With g(x) + q'x = x'Cx / 2 + b'x, the dual is to minimise F*(w) + |A'w + b|^2 / 2 in the metric of
the inverse of C, and x = -C^-1 (A'w + b). That is the same sweep, over the rows of A.
"""

from __future__ import annotations

import math

import numpy as np

from cdframe._types import Floats
from cdframe.engine._descent import Descent
from cdframe.engine._metric import Metric
from cdframe.engine._selection import Shuffle
from cdframe.engine._state import State
from cdframe.matrix import StoredMatrix
from cdframe.methods._composite import Composite, Point, shared_if_equal, weighted_squares
from cdframe.methods._judge import Judge
from cdframe.methods._run import Run

# The dual is given up when this many epochs do not halve its change.
_PATIENCE = 30


def ridge_curvature(problem: Composite) -> Floats | None:
    """C, if the dual route applies and has the fewer variables."""
    if (
        problem.Q is not None
        or len(problem.losses) != 1
        or "quadratic" not in problem.g.atoms.traits
    ):
        return None
    loss, g = problem.losses[0], problem.g
    if loss.terms.edges is not None or not isinstance(loss.matrix, StoredMatrix):
        return None
    if loss.matrix.shape[0] >= g.size or loss.matrix.nnz < 10_000:
        return None
    zero = np.zeros(g.size)
    if not all(table.operations & {"gradient"} for table in g.atoms.tables):
        return None
    curvature = g.curvature(zero, g.gradient(zero))
    return shared_if_equal(curvature) if (curvature > 0).all() else None


def descend_on_dual(
    problem: Composite, curvature: Floats, point: Point, run: Run, judge: Judge
) -> Point:
    """Sweep and check until the run ends or the dual proves slow. Return the best point."""
    (loss,), g = problem.losses, problem.g
    matrix, terms, inverse = loss.matrix, loss.atoms, 1 / curvature
    assert isinstance(matrix, StoredMatrix)
    b = g.gradient(np.zeros(g.size)) + problem.q
    w = point.fits[0].slope.copy() if point.x.any() else np.zeros(terms.size)
    minus_x = inverse * (matrix.rmatvec(w) + b if w.any() else b)
    state = State(terms, w, np.zeros(terms.size), None, [(matrix.rows(), inverse, minus_x)])
    diagonal = weighted_squares(StoredMatrix.trusted(matrix.rows()), inverse)
    flat = np.full(terms.size, 1e-9 * (diagonal.max() or 1.0))
    metric = Metric(state, diagonal, flat, run.watch)
    descent = Descent(state, metric, Shuffle(run.next_seed()), None, run.watch, False, dual=True)

    gained, goal, record, since = 0.0, None, math.inf, 0
    while True:
        for _ in range(run.stride(math.inf)):
            descent.run(-1.0, 1, math.inf)
            change = descent.change
            run.epochs, gained, since = run.epochs + 1, gained + change, since + 1
            if change < record / 2:
                record, since = change, 0
            # The dual's whole gain stands in for the objective until a check has found that.
            target = run.tol * gained / 8 if goal is None else goal
            if not change > target or since > _PATIENCE or run.watch.expired:
                break
        candidate = problem.at(-inverse * (matrix.rmatvec(w) + b))
        if not math.isfinite(candidate.objective):
            return point
        near, gaps = terms.fenchel_young(candidate.fits[0].z, w)
        feasible = np.allclose(near, w, rtol=1e-14, atol=1e-15 * np.abs(w).max())
        gap = float(np.maximum(gaps, 0).sum()) if feasible else math.inf
        point = min(point, candidate, key=lambda p: p.objective)
        if not judge.accept(candidate, gap):
            judge.check(point)
        if run.status is not None or since > _PATIENCE or change == 0:
            return point
        goal = change * min(0.5, 0.5 * judge.threshold / (judge.gap or 1.0))
