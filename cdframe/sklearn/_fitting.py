"""Builds and solves the problem of one linear model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats, Indices
from cdframe.engine._scan import is_constant
from cdframe.matrix import Matrix
from cdframe.model._assemble import NO_H
from cdframe.model._problem import Problem
from cdframe.results._result import Result, Status
from cdframe.sklearn._design import Design
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._warnings import ConvergenceWarning
from cdframe.solver._grid import NoGrid, resting_weight
from cdframe.solver._path import follow_path, rounds_of
from cdframe.solver._solver import Solver

TOL = 1e-8  # the default
_LEAST_L1_RATIO = 1e-3


class Options(NamedTuple):
    """An estimator's checked options for its solves."""

    tol: Any
    max_iter: float
    seed: int
    verbose: bool
    to_rounding: bool = False

    def solver(self, problem: Problem, x0: Floats | None) -> Solver:
        return Solver(
            problem,
            tol=self.tol,
            seed=self.seed,
            verbose=self.verbose,
            x0=x0,
            _max_rounds=self.max_iter,
            _to_rounding=self.to_rounding,
            _warning=ConvergenceWarning,
        )


class Fit(NamedTuple):
    """The models at each strength, with a row or an entry per score, and the gap and the count of
    rounds of each problem that was solved for them."""

    coef: Floats
    intercept: Floats
    gaps: Floats
    rounds: Indices
    dtype: Any = float  # for the fitted attributes
    column: bool = False  # y had two dimensions

    @classmethod
    def of(cls, coef: Floats, intercept: Floats, results: Sequence[Result]) -> Fit:
        """At one strength."""
        gaps, rounds = [result.gap for result in results], list(map(rounds_of, results))
        return cls(coef, intercept, np.array([gaps]), np.array([rounds]))

    @classmethod
    def in_a_row(cls, fits: Iterable[Fit], axis: int = 0) -> Fit:
        """Of further strengths or, along the second axis, of further scores."""
        first, *others = fits
        if not others:
            return first
        parts: Any = zip(*(fit[:4] for fit in (first, *others)), strict=True)
        coef, intercept, gaps, rounds = (np.concatenate(part, axis) for part in parts)
        return cls(coef, intercept, gaps, rounds)

    def row(self, k: int) -> Fit:
        one = slice(k, k + 1)
        return Fit(self.coef[one], self.intercept[one], self.gaps[one], self.rounds[one], *self[4:])


class Task(NamedTuple):
    """The problem of some scores under any penalty, which `level` is to be added to."""

    problem: Callable[[Penalty], Problem]
    scores: slice
    level: float | Floats = 0.0


def refuse_distributed(X: Matrix, cause: str) -> None:
    if X.distributed:
        raise ValueError(f"X is a Dask array, {NO_H}. This model has them because of {cause}")


def problem_of(
    loss: Atom,
    matrix: Matrix,
    shift: Any,
    weights: Floats,
    terms: dict[str, Any],
    edges: Indices | None = None,
) -> Problem:
    """Σ weights · loss(matrix x − shift) + terms. The loss is f if it is smooth, and h if not."""
    if "h" in terms:
        refuse_distributed(matrix, "bounds beside this penalty")
    rows, uniform = matrix.shape[0], is_constant(weights)
    if not loss.elementwise:
        if not uniform:
            raise ValueError(
                f"the loss {loss.name} acts on all samples at once: it takes no weights"
            )
        edges = np.array([0, rows]) if edges is None else edges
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
    alphas: Floats | None = None

    def solve(self, problem: Problem, x0: Floats | None) -> Result:
        result = self.options.solver(problem, x0).solve()
        _require_solution(result.status)
        return result

    def task(
        self,
        loss: Atom,
        matrix: Matrix,
        shift: Any,
        row: int = 0,
        level: float = 0,
        hessian: Floats | None = None,
    ) -> Task:
        """For the score of this row. The Hessian is that of a quadratic loss, if it is known."""
        scores = slice(row, row + 1)

        def problem(penalty: Penalty) -> Problem:
            if not (loss.smooth or (penalty.is_ridge and not self.design.ones)):  # no plain dual
                refuse_distributed(matrix, "the intercept" if penalty.is_ridge else "this loss")
            terms = penalty.arguments(self.design.ones, scores)
            made = problem_of(loss, matrix, shift, self.design.weights, terms)
            return made if hessian is None else made._with_parts(hessian=hessian)

        return Task(problem, scores, level)

    def fit(self, tasks: Iterable[Task]) -> Fit:
        return Fit.in_a_row(map(self._fit, tasks), axis=1)

    def _fit(self, task: Task) -> Fit:
        x0, count = self._x0(task), task.scores.stop - task.scores.start
        if self.alphas is None:
            x, gaps, rounds = _columns([self.solve(task.problem(self.penalty), x0)])
        else:
            x, gaps, rounds = self._path(task, self.alphas, x0)
        by_score = x.reshape(len(x), -1, count).transpose(0, 2, 1)
        coef, intercept = self.design.model(self.penalty.clip(by_score))
        return Fit(coef, intercept + task.level, gaps[:, None], rounds[:, None])

    def top(self, tasks: Sequence[Task]) -> float:
        """A penalty without a kink takes the value of an l1 part of a thousandth, as in glmnet."""
        penalty = self.penalty
        if not penalty.weights.any():
            raise ValueError(
                "no coefficient is penalised, so there is no grid: give alphas as a list"
            )
        if penalty.l1_ratio != 0:
            with suppress(ValueError):
                return self._resting_alpha(tasks, penalty)
        share, free = penalty.l1_ratio or _LEAST_L1_RATIO, np.full(len(penalty.lower), np.inf)
        weights = max(share, _LEAST_L1_RATIO) * penalty.by_feature(penalty.weights)
        try:
            return self._resting_alpha(
                tasks, Penalty(atoms.abs, weights, -free, free, l1_ratio=1.0)
            )
        except NoGrid:
            raise ValueError(
                "no alpha holds the coefficients at 0, so there is no grid: give a list of alphas"
            ) from None

    def _resting_alpha(self, tasks: Sequence[Task], penalty: Penalty) -> float:
        return max(resting_weight(self.options.solver(t.problem(penalty), None)) for t in tasks)

    def _x0(self, task: Task) -> Floats | None:
        if self.start is None:
            return None
        coef, intercept = (part[task.scores] for part in self.start)
        return self.design.variables(coef, intercept - task.level).T.ravel()

    def _path(self, task: Task, alphas: Floats, x0: Floats | None) -> tuple[Any, ...]:
        """The variables, gap and rounds at each value. They are solved from the largest down."""
        order, problem = np.argsort(-alphas, kind="stable"), task.problem(self.penalty)
        self.penalty.times(float(alphas.max()))  # refuses an overflow
        if problem.Q is None:
            found, rounds = follow_path(self.options.solver(problem, x0), alphas[order])
            for status in set(found.status):
                _require_solution(status)
            parts = found.x, found.gap, rounds
        else:  # `path` would leave the part of the penalty in Q as it is
            results: list[Result] = []
            for alpha in alphas[order].tolist():
                start = results[-1].x if results else x0
                results.append(self.solve(task.problem(self.penalty.times(alpha)), start))
            parts = _columns(results)
        return parts if (np.diff(order) > 0).all() else tuple(v[np.argsort(order)] for v in parts)


def _columns(results: Sequence[Result]) -> tuple[Floats, Floats, Indices]:
    x = results[0].x[None] if len(results) == 1 else np.array([result.x for result in results])
    return x, np.array([result.gap for result in results]), np.array([*map(rounds_of, results)])


def _require_solution(status: Status) -> None:
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        raise ValueError(f"the model has no solution: its problem is {status}")
