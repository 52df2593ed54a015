"""The default values of a path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Mask
from cdframe.certify._run import Run
from cdframe.objective._atom_checks import AtomChecks
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Parts
from cdframe.objective._shape import norms, unpenalised
from cdframe.solver._continuation import weighted
from cdframe.solver._plan import Choices, Plan
from cdframe.solver._solver import Solver

_COUNT = 100
# Beyond this many times the natural weight, a piece that still moves has no kink to rest at.
_HUGE_WEIGHT = 1e6
# At that very weight a linear program has a segment of solutions, and gets one in its middle.
_BEYOND_TIE = 1 + 5e-6


class NoGrid(ValueError):
    """There is no weight for a path to start from."""


def default_grid(solver: Solver, parts: Parts) -> Floats:
    rows = sum(mapped.terms.size for mapped in (parts.f, parts.h) if mapped is not None)
    top = resting_weight(solver, parts) or 1.0
    return top * np.geomspace(1, grid_depth(0 < rows < parts.size), _COUNT)


def grid_depth(wide: bool) -> float:
    """The last value over the first. A wide problem gets a shorter range, as in glmnet: below it,
    the fit is nearly exact."""
    return 1e-2 if wide else 1e-3


@np.errstate(all="ignore")
def resting_weight(solver: Solver, parts: Parts | None = None) -> float:
    """The least multiplier of g at which the solution for a huge one is still optimal.

    It is 0 if nothing ever moves. With h, it is least for the multipliers found, which need not be
    the only ones.
    """
    parts, settings = parts or solver.problem._parts, solver._options.settings
    AtomChecks(parts, settings.max_time).before()
    g, problem = parts.g, Composite.of(parts)
    weighted_pieces = np.ones(g.count, np.bool_) & (g.weight > 0)
    weighted_pieces &= ~g.per_piece(g.atoms.having("indicator"))
    weighted_pieces[unpenalised(g)] = False
    pieces = np.flatnonzero(weighted_pieces)
    if not len(pieces):
        raise NoGrid("no weight of g changes the solution: give lams")
    own, entries = g.take(pieces), g.entries(pieces)
    unit = own.weight * np.abs(own.scale)
    pull = norms(g, problem.gradient(problem.at(g.project(np.zeros(g.size)))))[pieces]
    if parts.h is not None:
        pull = (
            pull + norms(g, np.sqrt(parts.h.matrix.squares()))[pieces] * parts.h.terms.weight.max()
        )
    huge = _HUGE_WEIGHT * (float((pull / unit).max(initial=0, where=np.isfinite(pull))) or 1.0)
    run = Run(
        replace(
            settings, tol=1e-9, max_epochs=10**6, callback=None, check_every=None, max_rounds=np.inf
        )
    )
    Plan(replace(parts, g=weighted(g, huge)), Choices()).carry_out(run, None, None)
    x, y = run.best.x, run.best.y
    gradient = problem.gradient(problem.at(x))
    if parts.h is not None:
        gradient += parts.h.matrix.rmatvec(y)
    x, u = x[entries], -gradient[entries]
    if not _rests(own, x, u, huge / 2).all():
        raise NoGrid("no weight of g brings every block to a kink, so give lams")
    low, high = 1e-18 * huge, huge / 2
    for _ in range(56):
        middle = float(np.sqrt(low) * np.sqrt(high))
        moving = np.flatnonzero(~_rests(own, x, u, middle))
        if len(moving):  # only these can decide from now on
            low, kept = middle, own.entries(moving)
            own, x, u = own.take(moving), x[kept], u[kept]
        else:
            high = middle
    return high * (1 if parts.h is None else _BEYOND_TIE) if high > 2e-18 * huge else 0.0


def _rests(g: Terms, x: Floats, u: Floats, factor: float) -> Mask:
    """Mark the pieces where u is a subgradient of factor * g at x."""
    size, push = norms(g, x), norms(g, u)
    step = np.where(size > 0, size, 1.0) / np.where(push > 0, push, 1.0)
    moved = weighted(g, factor).prox(x + g.repeat(step) * u, step)
    return norms(g, moved - x) <= 1e-13 * size
