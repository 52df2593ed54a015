"""The gain that a Newton step finds behind a small dual residual.

Where columns are nearly dependent, a tiny residual can belong to a solution that is far away.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cdframe.base._types import Floats, Indices
from cdframe.certify._newton_step import preconditioner_cost, refined_newton_step
from cdframe.certify._objective_roundoff import objective_roundoff
from cdframe.certify._refinement import refine
from cdframe.linalg._line_search import backtrack
from cdframe.objective._composite import Composite
from cdframe.objective._loss import Loss
from cdframe.objective._parts import Mapped
from cdframe.objective._prox_gradient import ProxGradient
from cdframe.objective._restriction import Restriction
from cdframe.runtime._clock import Budget, WorkClock
from cdframe.runtime._costs import BRIEF_WORK

_PENALTY = 10  # times the multipliers, on what a trial point violates
_WORK_SHARE = 0.1


def hidden_gain(step: ProxGradient, allowed: float, noise: float, budget: Budget) -> float:
    """Without h. `noise` is the objective's roundoff."""
    if not step.g.count:
        return 0.0
    gain, _, _, better = refine(step, np.arange(step.g.count), 2 * allowed, noise, budget, True)
    # The model leaves out the curvature of blocks, so there only a real fall counts.
    return gain / 2 if better or step.g.widest == 1 else 0.0


def lower_feasible_objective(
    problem: Composite,
    h: Mapped,
    penalties: Floats,
    x: Floats,
    y: Floats,
    pieces: Indices,
    is_feasible: Callable[[Floats, Floats], bool],
    ceiling: float,
    clock: WorkClock,
) -> float | None:
    """With h: a feasible objective below `ceiling`, along the augmented Lagrangian's Newton step in
    these pieces, if that step is cheap. `is_feasible` takes Ah x and its violation."""
    augmented = problem.replace(losses=(*problem.losses, Loss.augmenting(h, penalties, y)))
    entries, work = problem.g.entries(pieces), BRIEF_WORK + _WORK_SHARE * clock.work
    if len(entries) < 2 or preconditioner_cost(augmented, entries) > work:
        return None
    own = Restriction(augmented, augmented.at(x), pieces)
    gradient = own.problem.gradient(own.start)
    d, _ = refined_newton_step(own.problem, own.start, gradient, 0.0, Budget(clock, work))

    def attempt(length: float) -> float | None:
        trial = own.lift(own.problem.g.project(own.start.x + length * d))
        z = h.matrix.matvec(trial.x)
        p = h.terms.project(z)
        value = trial.objective - trial.loss_values[-1].value + h.terms.value(p)
        value += _PENALTY * float(np.abs(y) @ np.abs(z - p))
        if not (value < ceiling and is_feasible(z, z - p)):
            return None
        value += objective_roundoff(
            augmented, trial, entries, augmented.diagonal_form(trial.x), 0.0
        )
        return value if value < ceiling else None

    return backtrack(attempt) if d.any() else None
