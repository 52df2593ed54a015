"""Builds and solves the problem of one linear model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe._solve import solve
from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats, Indices
from cdframe.matrix import Matrix
from cdframe.model._assemble import NO_H
from cdframe.model._matrices import read_matrix
from cdframe.model._problem import Problem
from cdframe.results._result import Result, Status
from cdframe.sklearn._design import Design
from cdframe.sklearn._inputs import offsets, source
from cdframe.sklearn._penalty import Penalty

_ROUNDING, _POLISHING_EPOCHS = 1e-13, 2000


class Fit(NamedTuple):
    """One row or entry per score, and one result per problem solved."""

    coef: Floats
    intercept: Floats
    results: Sequence[Result]

    @classmethod
    def stack(cls, fits: Sequence[Fit]) -> Fit:
        coefs, intercepts, results = zip(*fits, strict=True)
        return cls(np.vstack(coefs), np.hstack(intercepts), [r for rs in results for r in rs])

    @property
    def epochs(self) -> list[int]:
        """A start that is already optimal still took a pass to check."""
        return [max(1, result.epochs) for result in self.results]


def refuse_distributed(X: Matrix, cause: str) -> None:
    if X.distributed:
        raise ValueError(f"X is a Dask array, {NO_H}. This model has them because of {cause}")


def problem_of(
    loss: Atom, matrix: Matrix, shift: Any, weights: Floats, terms: dict[str, Any]
) -> Problem:
    """Σ weights · loss(matrix x − shift) + terms. The loss is f if it is smooth, and h if not."""
    if "h" in terms or not loss.smooth:
        refuse_distributed(matrix, "bounds beside this penalty" if loss.smooth else "this loss")
    rows, edges = matrix.shape[0], None
    uniform = np.ptp(weights) == 0
    if not loss.elementwise:
        if not uniform:
            raise ValueError(
                f"the loss {loss.name} acts on all samples at once: it takes no weights"
            )
        edges = np.array([0, rows])
    weight = weights[0] if uniform else weights
    if loss.smooth:
        return Problem(f=loss, Af=matrix, bf=shift, cf=weight, blocks_f=edges, **terms)
    if "h" not in terms:
        return Problem(h=loss, Ah=matrix, bh=shift, ch=weight, blocks_h=edges, **terms)
    extra, count = len(terms["bh"]), rows if edges is None else 1
    stacked: dict[str, Any] = {
        "h": [loss] * count + [terms["h"]] * extra,
        "Ah": sp.vstack([sp.csc_array(matrix.data), terms["Ah"]], format="csc"),
        "bh": np.append(np.broadcast_to(shift, rows), terms["bh"]),
        "ch": np.append(weights[:count], np.ones(extra)),
        "blocks_h": None if edges is None else np.append(edges, rows + 1 + np.arange(extra)),
    }
    return Problem(**(terms | stacked))


@dataclass(frozen=True)
class Fitter:
    """What the problems of one call to `fit` share."""

    design: Design
    penalty: Penalty
    options: dict[str, Any]
    start: tuple[Floats, Floats] | None  # coefficients and intercepts, a row per score
    polish: bool

    def solve(self, problem: Problem, x0: Floats | None) -> Result:
        result = solve(problem, x0=x0, **self.options)
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            raise ValueError(f"the model has no solution: its problem is {result.status}")
        return _polished(problem, result) if self.polish and problem.h is None else result

    def fit(self, loss: Atom, matrix: Matrix, shift: Any, row: int = 0, level: float = 0) -> Fit:
        """Fit the score of this row, whose intercept lies `level` above the problem's."""
        design, x0 = self.design, None
        if self.start is not None:
            coef, intercept = (part[row : row + 1] for part in self.start)
            x0 = design.variables(coef, intercept - level)[0]
        terms = self.penalty.arguments(design.ones)
        result = self.solve(problem_of(loss, matrix, shift, design.weights, terms), x0)
        coef, intercept = design.model(self.penalty.clip(result.x[None, :]))
        return Fit(coef, intercept + level, [result])


def one_against_rest(
    fitter: Fitter, loss: Atom, signs: Floats, offset: Any, margin: float = 0.0
) -> Fit:
    """For each column of signs, minimise the loss of margin − sign · score."""
    columns = zip(signs.T, offsets(offset, signs.shape).T, strict=True)
    return Fit.stack(
        [
            fitter.fit(loss, fitter.design.matrix(-sign), sign * shift - margin, row)
            for row, (sign, shift) in enumerate(columns)
        ]
    )


def _polished(problem: Problem, result: Result) -> Result:
    """Some more epochs, since coefficients can be as far off as the square root of the gap."""
    if result.status != Status.OPTIMAL:
        return result
    # The coefficients still gain from the round after the gap has reached rounding.
    at_rounding = itertools.count(1)
    finer = solve(
        problem,
        x0=result.x,
        tol=0,
        max_epochs=_POLISHING_EPOCHS,
        callback=lambda record: record.error <= _ROUNDING and next(at_rounding) == 2,
    )
    no_worse = finer.gap <= max(result.gap, _ROUNDING * abs(result.objective))
    return replace(result, x=finer.x, gap=finer.gap) if no_worse else result


def submatrix(X: Matrix, index: Indices, axis: int) -> Matrix:
    """A copy of some rows or columns, in any order."""
    return read_matrix("X", source(X)[:, index] if axis else source(X)[index]).matrix
