"""Least squares for several targets as one problem, with a proof for each of them.

The objective is a sum over the targets, so its gap bounds that of each. Each is measured in a unit
of its own, in which their objectives are alike, and the sum is solved to a share of the tolerance.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cdframe.base._types import Floats, Mask
from cdframe.matrix import Matrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.model._problem import Problem
from cdframe.results._result import Status
from cdframe.solver._path import rounds_of
from cdframe.solver._solver import Solver
from cdframe.subproblem._several_outputs import repays_whole_rows
from cdframe.transforms._gram import column_sums, compress_targets

MOST_TOGETHER = 256  # more would take the share of the tolerance down to rounding
MOST_ROUNDS = 4  # of one attempt: targets that need more are quicker apart
_MOST_EPOCHS = 400
_ATTEMPTS = 2  # the second knows the objectives
_FEW = 0.05  # the share of the targets that does not repay it
_SPREAD = 16  # the ratio of the mean objective to the least, that the units are taken to leave
_FINEST_SHARE = 1e-13  # of the sum, that a gap can show
_WIDEST_UNIT = 100  # as a power of two


class Targets(NamedTuple):
    """With a row or an entry for each target. A gap holds only where it is `proved` within tol."""

    x: Floats
    gaps: Floats
    proved: Mask
    rounds: int


def pays_together(A: Matrix, count: int) -> bool:
    """Whether so many targets on this matrix promise to be quicker together than apart."""
    return repays_whole_rows(KroneckerMatrix(A, min(count, MOST_TOGETHER)))


def solve_targets(problem: Problem, x0: Floats | None, tol: float, **options: Any) -> Targets:
    """f must be the atom `square` of a Kronecker matrix, whose outputs weigh the rows alike, and g
    elementwise. There must be no other term. The problem is used up."""
    given, g = problem._parts.f, problem._parts.g
    assert given is not None and isinstance(given.matrix, KroneckerMatrix)
    count, rounds = given.matrix.outputs, 0
    options |= {"_max_rounds": MOST_ROUNDS, "max_epochs": _MOST_EPOCHS, "_warning": None}
    compressed = None if options.get("_to_rounding") else compress_targets(given)
    f = given if compressed is None else compressed.f

    def totals(values: Floats) -> Floats:
        return column_sums(values.reshape(-1, count))

    objectives = totals(f.terms.values(np.zeros(f.terms.size)))
    for _ in range(_ATTEMPTS):
        # Powers of two change no digit.
        units = np.ldexp(1.0, (np.frexp(objectives)[1] // 2).clip(-_WIDEST_UNIT, _WIDEST_UNIT))
        each = np.tile(units, g.size // count)
        shifts = np.broadcast_to(f.terms.shift, f.terms.size).reshape(-1, count)
        loss = f.terms.replace(shift=(shifts / units).ravel())
        penalty = g.replace(weight=g.weight / each**2, scale=g.scale * each)
        result = Solver(
            problem._with_parts(f=replace(f, terms=loss), g=penalty),
            x0=None if x0 is None else x0 / each,
            tol=max(tol / (_SPREAD * count), _FINEST_SHARE),
            **options,
        ).solve()
        x0, rounds = result.x * each, rounds + rounds_of(result)
        losses = totals(loss.values(f.matrix.matvec(result.x)))
        objectives = units**2 * (losses + totals(penalty.values(result.x)))
        errors = 0 * units if compressed is None else 2 * compressed.errors(x0)
        gaps = units**2 * (result.gap if result.gap_is_bound else np.inf) + errors
        allowed = tol * (np.abs(objectives) - errors)
        proved = np.isfinite(objectives) & (gaps <= allowed)
        if np.count_nonzero(~proved) <= _FEW * count or result.status != Status.OPTIMAL:
            break
        if (2 * errors > allowed)[~proved].any():
            f, compressed = given, None
    assert x0 is not None
    return Targets(x0.reshape(-1, count).T, gaps, proved, rounds)
