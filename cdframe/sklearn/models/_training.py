"""A model on its samples, at one strength or along a path. Every fit goes through here."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn import exceptions

from cdframe import atoms
from cdframe.base import _errors, _options
from cdframe.base._types import Floats, Indices
from cdframe.results._result import Result, Status
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.data._transform import Transform
from cdframe.sklearn.models._model import Model
from cdframe.sklearn.models._tasks import Task, multinomial_task, tasks_of
from cdframe.solver._grid import NoGrid, grid_below, resting_weight
from cdframe.solver._path import follow_path, rounds_of
from cdframe.solver._solver import Solver

_DEFAULT_TOL = 1e-8
# A tol below scikit-learn's default asks for accurate coefficients, but they can be as far off as
# the square root of the gap. So a problem with few entries in X is then solved to rounding.
_SCIKIT_LEARNS_TOL, _TINY = 1e-4, 1 << 12
_LEAST_L1_RATIO = 1e-3  # that a grid is made for, as in glmnet
_MOST_FITS = 1000  # of a reweighting
_SETTLED = 10  # times tol: a change of the weights that the fits' own errors could cause

Start: TypeAlias = tuple[Floats, Floats] | None  # coefficients and intercepts, a row per score


class ConvergenceWarning(_errors.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Both cdframe's and scikit-learn's, so that a filter on either catches it."""

    __module__ = "cdframe.sklearn"


class Fit(NamedTuple):
    """The models at each strength, with a row or an entry per score, and the gap and the count of
    rounds of each problem that was solved for them."""

    coef: Floats
    intercept: Floats
    gaps: Floats
    rounds: Indices

    @classmethod
    def in_a_row(cls, fits: Sequence[Fit], axis: int = 0) -> Fit:
        """Of further strengths or, along the second axis, of further scores."""
        if len(fits) == 1:
            return fits[0]
        return cls._make(np.concatenate(part, axis) for part in zip(*fits, strict=True))

    def row(self, k: int) -> Fit:
        return Fit._make(part[k : k + 1] for part in self)


def solver_options(model: Model) -> dict[str, Any]:
    seed, limit = getattr(model, "random_state", None), model.max_iter
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31 - 1)
    elif isinstance(seed, np.random.Generator):
        seed = seed.integers(2**31 - 1)
    return {
        "tol": _DEFAULT_TOL if model.tol is None else _options.number("tol", model.tol),
        "seed": _options.whole("random_state", 0 if seed is None else seed, 0),
        "verbose": bool(getattr(model, "verbose", False)),
        "_max_rounds": math.inf if limit is None else _options.whole("max_iter", limit, 0),
        "_warning": ConvergenceWarning,
    }


class Training:
    """Strengths weigh the model's penalty against its mean loss."""

    def __init__(self, model: Model, samples: Samples, *, path: bool = False) -> None:
        """A `path` may repay a copy of X."""
        standardize, bias = _options.flag("standardize", model.standardize), model._bias(samples)
        self._given, self._reweighting = model._penalty(samples), model._reweighting
        self._transform, self._penalty = Transform.of(samples, self._given, standardize, bias)
        if self._reweighting is not None:
            self._reweighting.require_norm(self._penalty)
        self._samples = samples = self._transform.applied(model._arranged(samples))
        intercept = _options.flag("fit_intercept", model.fit_intercept) and not bias
        self._design = model._design(samples, intercept, path)
        self._options, self._to_rounding = solver_options(model), False
        self._loss = None if model._multinomial and samples.scores > 1 else model._loss(samples)
        self._level = model._level(samples) if intercept else 0.0

    def top(self) -> float:
        """The least strength at which no penalised coefficient moves: 0 if none ever does.

        A penalty without a kink takes the strength of a small l1 part.
        """
        penalty = self._penalty
        if not penalty.weights.any():
            raise ValueError(
                "no coefficient is penalised, so there is no grid: give alphas as a list"
            )
        if penalty.l1_ratio != 0:
            with suppress(ValueError):
                return self._resting_alpha(penalty)
        share, free = penalty.l1_ratio or _LEAST_L1_RATIO, np.full(len(penalty.lower), np.inf)
        weights = max(share, _LEAST_L1_RATIO) * penalty.by_feature(penalty.weights)
        try:
            return self._resting_alpha(Penalty(atoms.abs, weights, -free, free, l1_ratio=1.0))
        except NoGrid:
            raise ValueError(
                "no alpha holds the coefficients at 0, so there is no grid: give a list of alphas"
            ) from None

    def grid(self, alphas: int | Floats) -> Floats:
        """So many values down from `top`, or the values themselves."""
        rows, size = self._samples.X.shape
        return grid_below(self.top(), alphas, rows < size) if isinstance(alphas, int) else alphas

    def at(self, alpha: float, start: Start = None) -> Fit:
        tight = 0 < self._options["tol"] < _SCIKIT_LEARNS_TOL
        self._to_rounding = tight and self._samples.X.nnz <= _TINY
        fit = self._fit(self._penalty.times(alpha), start and self._transform.forward(*start))
        return self._finished(fit if self._reweighting is None else self._reweighted(fit, alpha))

    def along(self, alphas: Floats, start: Start = None) -> Fit:
        fit = self._fit(self._penalty, start and self._transform.forward(*start), alphas)
        if self._reweighting is not None:
            steps = enumerate(alphas.tolist())
            fit = Fit.in_a_row([self._reweighted(fit.row(k), alpha) for k, alpha in steps])
        return self._finished(fit)

    def _tasks(self, penalty: Penalty) -> Iterable[Task]:
        if self._loss is None:
            return [multinomial_task(self._design, self._samples, penalty, self._to_rounding)]
        return tasks_of(self._loss, self._level, self._design, self._samples, penalty.is_ridge)

    def _solver(self, task: Task, penalty: Penalty, x0: Floats | None = None) -> Solver:
        problem = task.problem(penalty, self._design.ones)
        return Solver(problem, x0=x0, _to_rounding=self._to_rounding, **self._options)

    def _resting_alpha(self, penalty: Penalty) -> float:
        tasks = self._tasks(self._penalty)
        return max(resting_weight(self._solver(task, penalty)) for task in tasks)

    def _fit(self, penalty: Penalty, start: Start, alphas: Floats | None = None) -> Fit:
        """Under the penalty, or under each of these multiples of it."""
        x0 = None if start is None else self._design.variables(start[0], start[1] - self._level)
        fits = [self._fit_task(task, penalty, x0, alphas) for task in self._tasks(penalty)]
        coef, intercept, gaps, rounds = Fit.in_a_row(fits, axis=1)
        if self._loss is None:
            # A number that is added to every class's score changes nothing, so they are centred.
            intercept -= intercept.mean(axis=1, keepdims=True)
            if penalty.weights.ndim == 1:
                free = (penalty.weights == 0) & np.isinf(penalty.lower) & np.isinf(penalty.upper)
                coef[..., free] -= coef[..., free].mean(axis=1, keepdims=True)
        return Fit(coef, intercept + self._level, gaps, rounds)

    def _fit_task(
        self, task: Task, penalty: Penalty, start: Floats | None, alphas: Floats | None
    ) -> Fit:
        x0 = None if start is None else start[task.scores].T.ravel()
        if alphas is None:
            x, gaps, rounds = _columns([self._solver(task, penalty, x0).solve()])
        else:
            x, gaps, rounds = self._path(task, penalty, x0, alphas)
        by_score = x.reshape(len(x), -1, task.scores.stop - task.scores.start).transpose(0, 2, 1)
        return Fit(*self._design.model(penalty.clip(by_score)), gaps[:, None], rounds[:, None])

    def _path(self, task: Task, penalty: Penalty, x0: Floats | None, alphas: Floats) -> Any:
        """The variables, gap and rounds at each value. They are solved from the largest down."""
        order, solver = np.argsort(-alphas, kind="stable"), self._solver(task, penalty, x0)
        penalty.times(float(alphas.max()))  # refuses an overflow
        if solver.problem._parts.Q is None:
            found, rounds = follow_path(solver, alphas[order])
            _require_solutions(found.status)
            parts = found.x, found.gap, rounds
        else:  # `path` would leave the part of the penalty in Q as it is
            results: list[Result] = []
            for alpha in alphas[order].tolist():
                start = results[-1].x if results else x0
                results.append(self._solver(task, penalty.times(alpha), start).solve())
            parts = _columns(results)
        return parts if (np.diff(order) > 0).all() else [v[np.argsort(order)] for v in parts]

    def _reweighted(self, fit: Fit, alpha: float) -> Fit:
        """From the fit under the convex penalty, until one is optimal for its own weights."""
        penalty, name = self._penalty.times(alpha).split(), self._reweighting.name
        weights, rounds = penalty.weights, fit.rounds
        for _ in range(1 if name == "adaptive" else _MOST_FITS):
            sizes = penalty.sizes(fit.coef[0])
            last, weights = weights, self._reweighting.slopes(penalty.weights, sizes)
            if (np.abs(weights - last) <= _SETTLED * self._options["tol"] * penalty.weights).all():
                break
            fit = self._fit(replace(penalty, weights=weights), (fit.coef[0], fit.intercept[0]))
            rounds = rounds + fit.rounds
        else:
            if name != "adaptive":
                message = f"the weights of {name!r} still changed after {_MOST_FITS} fits"
                warnings.warn(message, ConvergenceWarning, stacklevel=_errors.depth_in_package())
        return fit._replace(rounds=rounds)

    def _finished(self, fit: Fit) -> Fit:
        coef, intercept = self._transform.back(fit.coef, fit.intercept)
        if self._given.bounded and self._transform.factors is not None:  # scaling rounds
            order = slice(None) if self._given.order is None else np.argsort(self._given.order)
            coef = coef.clip(self._given.lower[order], self._given.upper[order])
        return Fit(coef, intercept, fit.gaps, fit.rounds)


def _columns(results: Sequence[Result]) -> tuple[Floats, Floats, Indices]:
    _require_solutions(result.status for result in results)
    x = results[0].x[None] if len(results) == 1 else np.array([result.x for result in results])
    return x, np.array([result.gap for result in results]), np.array([*map(rounds_of, results)])


def _require_solutions(statuses: Iterable[Status]) -> None:
    for status in {Status.INFEASIBLE, Status.UNBOUNDED}.intersection(statuses):
        raise ValueError(f"the model has no solution: its problem is {status}")
