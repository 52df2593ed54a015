"""Builds and solves the problem of one linear model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe import atoms
from cdframe._path import path_planned
from cdframe._plan import Plan
from cdframe._solve import DEFAULTS, solve_planned
from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats, Indices
from cdframe.engine._scan import is_constant
from cdframe.matrix import Matrix
from cdframe.methods._grid import grid_below, resting_weight
from cdframe.model._assemble import NO_H
from cdframe.model._matrices import read_matrix
from cdframe.model._problem import Problem
from cdframe.results._result import Result, Status
from cdframe.runtime._threads import using_threads
from cdframe.sklearn._design import Design
from cdframe.sklearn._inputs import source
from cdframe.sklearn._penalty import Penalty

_LEAST_L1_RATIO = 1e-3


class Options(NamedTuple):
    """An estimator's checked options for its solves."""

    tol: Any
    max_iter: float
    seed: int
    verbose: bool
    to_rounding: bool = False

    def plan(self, problem: Problem, x0: Floats | None) -> Plan:
        given = {"tol": self.tol, "seed": self.seed, "verbose": self.verbose, "x0": x0}
        return Plan.of(problem, DEFAULTS | given, {}, self.max_iter, self.to_rounding)


class Fit(NamedTuple):
    """The models at each strength, with a row or an entry per score, and what one fit solved."""

    coef: Floats
    intercept: Floats
    results: Sequence[Result]
    alphas: Floats | None = None
    column: bool = False  # a single target came as a column

    def astype(self, dtype: Any) -> Fit:
        coef, intercept = (part.astype(dtype, copy=False) for part in (self.coef, self.intercept))
        return self._replace(coef=coef, intercept=intercept)

    @property
    def rounds(self) -> list[int]:
        """A start that is already optimal still took a pass to check."""
        return [max(1, len(result.history) - 1) for result in self.results]


class Task(NamedTuple):
    """The problem of some scores under any penalty, which `level` is to be added to."""

    problem: Callable[[Penalty], Problem]
    scores: slice
    level: float = 0.0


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
    uniform = is_constant(weights)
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
    """What the problems of one fit, or of one path, share.

    For a path, the penalty has the strength that alpha = 1 stands for.
    """

    design: Design
    penalty: Penalty
    options: Options
    start: tuple[Floats, Floats] | None = None  # coefficients and intercepts, a row per score
    alphas: int | Floats | None = None
    order: Indices | None = None  # of the features in the design
    hessian: Floats | None = None  # of a quadratic loss in the design's variables, if known

    def solve(self, problem: Problem, x0: Floats | None) -> Result:
        result = solve_planned(problem, self.options.plan(problem, x0))
        _require_solution(result.status)
        return result

    def task(self, loss: Atom, matrix: Matrix, shift: Any, row: int = 0, level: float = 0) -> Task:
        """For the score of this row."""

        def problem(penalty: Penalty) -> Problem:
            terms = penalty.arguments(self.design.ones)
            made = problem_of(loss, matrix, shift, self.design.weights, terms)
            return made if self.hessian is None else made._with_parts(hessian=self.hessian)

        return Task(problem, slice(row, row + 1), level)

    def fit(self, tasks: Iterable[Task]) -> Fit:
        alphas, coefs, intercepts, results = self.alphas, [], [], []
        if isinstance(alphas, int):
            alphas = self.grid(tasks := list(tasks), alphas)
        for task in tasks:
            if alphas is None:
                results.append(self.solve(task.problem(self.penalty), self._x0(task)))
            x = results[-1].x[None] if alphas is None else self._path(task, alphas)
            count = task.scores.stop - task.scores.start
            by_score = x.reshape(len(x), -1, count).transpose(0, 2, 1)
            coef, intercept = self.design.model(self.penalty.clip(by_score))
            coefs.append(coef)
            intercepts.append(intercept + task.level)
        coef = coefs[0] if len(coefs) == 1 else np.concatenate(coefs, 1)
        coef = coef if self.order is None else coef[..., np.argsort(self.order)]
        return Fit(coef, np.concatenate(intercepts, 1), results, alphas)

    def grid(self, tasks: Sequence[Task], count: int) -> Floats:
        """A penalty without a kink takes the values of an l1 part of a thousandth, as in glmnet."""
        penalty, free = self.penalty, np.full(len(self.penalty.lower), np.inf)
        weights = (
            penalty.weights
            if penalty.edges is None
            else penalty.weights.repeat(np.diff(penalty.edges))
        )
        share = max(penalty.l1_ratio or 0.0, _LEAST_L1_RATIO)
        stand_in = Penalty(atoms.abs, share * weights, -free, free, l1_ratio=1.0)
        if not weights.any():
            raise ValueError(
                "no coefficient is penalised, so there is no grid: give alphas as a list"
            )
        try:
            top = self._resting_alpha(tasks, penalty if penalty.l1_ratio != 0 else stand_in)
        except ValueError:
            top = self._resting_alpha(tasks, stand_in)
        return grid_below(top, count, self.design.X.shape[0] < self.design.X.shape[1])

    def _resting_alpha(self, tasks: Sequence[Task], penalty: Penalty) -> float:
        problems = (task.problem(penalty) for task in tasks)
        with using_threads(), np.errstate(all="ignore"):
            return max(
                resting_weight(
                    p._parts, self.options._replace(max_iter=np.inf).plan(p, None).settings
                )
                for p in problems
            )

    def _x0(self, task: Task) -> Floats | None:
        if self.start is None:
            return None
        coef, intercept = (part[task.scores] for part in self.start)
        return self.design.variables(coef, intercept - task.level).T.ravel()

    def _path(self, task: Task, alphas: Floats) -> Floats:
        """The variables at each value. They are solved for from the largest down."""
        order, problem = np.argsort(-alphas, kind="stable"), task.problem(self.penalty)
        self.penalty.times(float(alphas.max()))  # refuses an overflow
        if problem.Q is None:
            found = path_planned(problem, self.options.plan(problem, None), alphas[order])
            for status in set(found.status):
                _require_solution(status)
            x = found.x
        else:  # `path` would leave the part of the penalty in Q as it is
            x = np.zeros((len(alphas), problem.N))
            for k, alpha in enumerate(alphas[order].tolist()):
                x[k] = self.solve(
                    task.problem(self.penalty.times(alpha)), x[k - 1] if k else None
                ).x
        return x if (np.diff(order) > 0).all() else x[np.argsort(order)]


def _require_solution(status: Status) -> None:
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        raise ValueError(f"the model has no solution: its problem is {status}")


def submatrix(X: Matrix, index: Indices, axis: int) -> Matrix:
    """A copy of some rows or columns, in any order."""
    return read_matrix("X", source(X)[:, index] if axis else source(X)[index]).matrix
