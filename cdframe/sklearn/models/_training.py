"""A model on its samples, at one strength or along a path. Every fit goes through here."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn import exceptions

from cdframe import atoms
from cdframe.base import _errors, _options
from cdframe.base._types import EPS, Floats, Indices
from cdframe.results._result import Record, Result, Status
from cdframe.runtime._forks import cached_property
from cdframe.runtime._memory import require_room
from cdframe.sklearn.data._design import deviations
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples
from cdframe.sklearn.data._transform import Transform
from cdframe.sklearn.models._model import Model
from cdframe.sklearn.models._runaway import STRETCHES, may_run_away, message_of, stayed_away
from cdframe.sklearn.models._tasks import Task, groups_of, multinomial_task, tasks_of
from cdframe.solver._grid import NoGrid, grid_depth, resting_weight
from cdframe.solver._path import follow_path, rounds_of
from cdframe.solver._solver import Solver
from cdframe.solver._targets import MOST_ROUNDS, MOST_TOGETHER, pays_together, solve_targets

_DEFAULT_TOL = 1e-8
# A tol below scikit-learn's default asks for accurate coefficients, but they can be as far off as
# the square root of the gap. So a problem with few entries in X is then solved to rounding.
_SCIKIT_LEARNS_TOL, _TINY = 1e-4, 1 << 12
# The options of a fit that only tells something of the model, and that the user does not see.
_ASIDE = {"tol": _DEFAULT_TOL, "verbose": False, "_max_rounds": math.inf, "_warning": None}
# Under a loss with kinks the resting strength can be too large, so lower shares of it are tried.
_SHARES = 0.5, 0.1, 0.01
_EMPTYING = 1e3  # times the strength that halves a coefficient: next to nothing of it is left
_SQUARES_LEFT = 5  # times a grid's depth and that strength: a net's squares then cost about 1%
_SATURATED = 1e-3  # a sample's loss, if its own outcome has a probability of 99.9%
PATH_ENTRY = 2 * 8  # the bytes of a path's coefficient: the solver's, and the estimator's
_AMPLE = 5  # times the rounds of an attempt at all targets: a lower max_iter goes to each alone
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


def warn(message: str, kind: type[Warning] = UserWarning) -> None:
    warnings.warn(message, kind, stacklevel=_errors.depth_in_package())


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
        intercept = _options.flag("fit_intercept", model.fit_intercept) and not bias
        absorbed, given = intercept or bool(bias) or model._invariant, model._arranged(samples)
        for blurred in False, True:  # only the design finds such a column, which must be left out
            self._transform, self._penalty = Transform.of(
                given, self._given, standardize, bias, absorbed=absorbed, blurred=blurred
            )
            self._samples = samples = self._transform.applied(given)
            self._design = model._design(samples, intercept, path)
            if not self._design.blurred:
                break
        if self._reweighting is not None:
            self._reweighting.require_norm(self._penalty)
        self._names = getattr(model, "feature_names_in_", samples.names)
        self._saturates = model._saturates
        self._options, self._to_rounding = solver_options(model), False
        self._loss = None if model._multinomial and samples.scores > 1 else model._loss(samples)
        self._level = model._level(samples) if intercept else 0.0

    @cached_property
    def resting(self) -> float | None:
        """The least strength at which no penalised coefficient moves: 0 if none ever does, and
        None for a penalty without a kink."""
        if self._penalty.l1_ratio != 0:
            with suppress(ValueError):
                return self._resting_alpha(self._penalty)
        return None

    def grid(self, alphas: int | Floats) -> Floats:
        """So many values, from an empty model to one that is hardly shrunk, or those given."""
        if not isinstance(alphas, int):
            return alphas
        if not self._penalty.weights.any():
            raise ValueError(
                "no coefficient is penalised, so there is no grid: give alphas as a list"
            )
        (rows, size), top, reweighting = self._samples.X.shape, self.resting, self._reweighting
        depth = grid_depth(rows < size)
        adaptive = reweighting is not None and reweighting.name == "adaptive"
        if top == 0:
            top, end = 1.0, depth
        elif top and self._penalty.is_norm and not adaptive:
            end = depth * top
        else:  # the strength has another unit than the loss's slope, so a fit has to show it
            halving, reach = self._half_way()
            end = depth * (halving if top is None else min(top, _SQUARES_LEFT * halving))
            if top is None and rows >= size:  # a column in a smaller unit enters that much later
                spread = deviations(self._samples.X, self._samples.weights)
                if len(spread := spread[spread > 0]):
                    end *= max((spread.min() / spread.max()) ** 2, EPS)
            # The curvature that the features of a wide X share grows with their number.
            top = top or _EMPTYING * halving * max(1, size / rows)
            if adaptive:  # its weights are divided by a power of the least size that is to enter
                end = min(end, depth * top * max(min(depth * reach, 1) ** reweighting.gamma, EPS))
        return top * np.geomspace(1, end / top, alphas)

    def at(self, alpha: float, start: Start = None) -> Fit:
        tight = 0 < self._options["tol"] < _SCIKIT_LEARNS_TOL
        self._to_rounding = tight and self._samples.X.nnz <= _TINY
        penalty = self._penalty.times(alpha)
        fit = self._fit(penalty, start and self._transform.forward(*start))
        if self._reweighting is not None:
            fit, penalty, _ = self._reweighted(fit, penalty)
        self._warn_of_runaways(fit, penalty)
        return self._finished(fit)

    def along(self, alphas: Floats, start: Start = None, *, fold: bool = False) -> Fit:
        """The models of a `fold` are only judged, so nothing is said of their coefficients."""
        shape = len(alphas), self._samples.scores, self._samples.X.shape[1]
        require_room("the path of coefficients", shape, PATH_ENTRY)
        fit = self._fit(self._penalty, start and self._transform.forward(*start), alphas)
        penalty = self._penalty.times(float(alphas.min()))
        if self._reweighting is not None:
            fits, saturated = {}, False
            for k in np.argsort(-alphas, kind="stable").tolist():
                if not saturated:
                    weighted = self._penalty.times(last := float(alphas[k]))
                    found, penalty, saturated = self._reweighted(fit.row(k), weighted)
                fits[k] = found
            fit = Fit.in_a_row([fits[k] for k in range(len(alphas))])
            if last > alphas.min() and not fold:
                warn(f"the model saturates at alpha={last:.3g}, so all smaller alphas repeat it")
        if not fold:
            self._warn_of_runaways(fit.row(int(alphas.argmin())), penalty)
        return self._finished(fit)

    def _with(self, **options: Any) -> Training:
        """The same training, under these options of the solver."""
        other = copy(self)
        other._options = self._options | options
        return other

    def _half_way(self) -> tuple[float, float]:
        """The strength that shrinks the first coefficients to enter by about half, and their size.

        They are fitted under a norm, at half the strength that holds them at 0.
        """
        penalty, pull, aside = self._penalty, self.resting, self._with(**_ASIDE)
        norm = replace(penalty.split(), ridge=None)
        if not (pull and norm.is_norm):
            weights, free = penalty.by_feature(penalty.weights), np.full(len(penalty.lower), np.inf)
            norm = Penalty(atoms.abs, weights, -free, free, l1_ratio=1.0)
            try:
                pull = self._resting_alpha(norm) or 1.0
            except NoGrid:
                raise ValueError(
                    "no alpha holds the coefficients at 0, so there is no grid: "
                    "give a list of alphas"
                ) from None
        for share in _SHARES:
            coef = aside._fit(norm.times(share * pull), None).coef[0]
            coef = np.where(norm.lets_grow(coef), 0.0, coef)
            if 0 < (cost := abs(penalty.value(coef) - penalty.value(0 * coef))) < math.inf:
                return share * pull * norm.value(coef) / cost, float(norm.sizes(coef).max())
        return pull, 1.0

    def _warn_of_runaways(self, fit: Fit, penalty: Penalty) -> None:
        """Only a smooth loss that is no function of a residual can fall without end."""
        if self._loss is not None and (np.ndim(self._loss.target) or not self._loss.atom.smooth):
            return
        if penalty.weights.all() or fit.rounds.max() >= self._options["_max_rounds"]:
            return
        free = penalty.lets_grow(fit.coef[0])
        if not may_run_away(self._design, free * fit.coef[0]):
            return
        aside = self._with(**_ASIDE, callback=lambda record: record.objective < self._saturation)
        fit = aside._fit(penalty, (fit.coef[0], fit.intercept[0]))  # as exact as the next one
        coef, above, away = fit.coef[0], fit.intercept[0] - self._level, 0 * fit.coef[0]
        for stretch in STRETCHES:
            again = aside._fit(penalty, (stretch * coef, self._level + stretch * above)).coef[0]
            if np.allclose(again, coef, rtol=math.sqrt(_DEFAULT_TOL), atol=0):
                break
            away += free & stayed_away(self._design, coef, again)
        columns = np.flatnonzero(self._transform.back(away, above)[0].any(axis=0))
        if len(columns):
            warn(message_of((columns if self._names is None else self._names[columns]).tolist()))

    @cached_property
    def _saturation(self) -> float:
        """The objective below which every sample's outcome is all but certain."""
        weights = self._samples.weights[self._samples.weights > 0]
        return float(_SATURATED * weights.min() / weights.sum()) if self._saturates else -math.inf

    def _tasks(self, penalty: Penalty, groups: Iterable[slice] | None = None) -> Iterable[Task]:
        if self._loss is None:
            return [multinomial_task(self._design, self._samples, penalty, self._to_rounding)]
        ridge = penalty.is_ridge
        return tasks_of(self._loss, self._level, self._design, self._samples, ridge, groups)

    def _solver(self, task: Task, penalty: Penalty, x0: Floats | None = None) -> Solver:
        problem = task.problem(penalty, self._design.ones)
        return Solver(problem, x0=x0, _to_rounding=self._to_rounding, **self._options)

    def _resting_alpha(self, penalty: Penalty) -> float:
        tasks = self._tasks(self._penalty)
        return max(resting_weight(self._solver(task, penalty)) for task in tasks)

    def _fit(self, penalty: Penalty, start: Start, alphas: Floats | None = None) -> Fit:
        """Under the penalty, or under each of these multiples of it."""
        x0 = None if start is None else self._design.variables(start[0], start[1] - self._level)
        if alphas is None and self._targets_share(penalty):
            groups = groups_of(self._samples.scores, MOST_TOGETHER)
            fits = [self._fit_targets(task, penalty, x0) for task in self._tasks(penalty, groups)]
        else:
            fits = [self._fit_task(task, penalty, x0, alphas) for task in self._tasks(penalty)]
        coef, intercept, gaps, rounds = Fit.in_a_row(fits, axis=1)
        if self._loss is None:
            # A number that is added to every class's score changes nothing, so they are centred.
            intercept -= intercept.mean(axis=1, keepdims=True)
            if penalty.weights.ndim == 1:
                free = (penalty.weights == 0) & np.isinf(penalty.lower) & np.isinf(penalty.upper)
                coef[..., free] -= coef[..., free].mean(axis=1, keepdims=True)
        return Fit(coef, intercept + self._level, gaps, rounds)

    def _targets_share(self, penalty: Penalty) -> bool:
        """Whether they are least squares that can be swept together, on one Gram matrix."""
        loss, count = self._loss, self._samples.scores
        if loss is None or count == 1 or loss.joint or loss.atom is not atoms.square:
            return False
        if loss.signs is not None or penalty.edges is not None or not penalty.atom.elementwise:
            return False
        options = self._options
        limited = options["_max_rounds"] < _AMPLE * MOST_ROUNDS or not options["tol"]
        if limited or options["verbose"]:
            return False
        if not pays_together(self._design.matrix(), count):
            return False
        return not {"Q", "h"} & penalty.arguments(self._design.ones).keys()

    def _fit_targets(self, task: Task, penalty: Penalty, start: Floats | None) -> Fit:
        """Those that are not proved together go on alone."""
        problem, first = task.problem(penalty, self._design.ones), task.scores.start
        x0 = None if start is None else start[task.scores].T.ravel()
        found = solve_targets(problem, x0, _to_rounding=self._to_rounding, **self._options)
        x, gaps, rounds = found.x, found.gaps, np.full(len(found.x), found.rounds)
        if left := np.flatnonzero(~found.proved).tolist():
            rest = self._with(_max_rounds=self._options["_max_rounds"] - found.rounds)
            tasks = self._tasks(penalty, [slice(first + k, first + k + 1) for k in left])
            starts = np.nan_to_num(x[left], posinf=0, neginf=0)
            solvers = (rest._solver(t, penalty, at) for t, at in zip(tasks, starts, strict=True))
            x[left], gaps[left], more = _columns([solver.solve() for solver in solvers])
            rounds[left] += more
        return Fit(*self._design.model(penalty.clip(x[None])), gaps[None], rounds[None])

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

    def _reweighted(self, fit: Fit, penalty: Penalty) -> tuple[Fit, Penalty, bool]:
        """From the fit under this convex penalty, until one is optimal for its own weights. Also
        its penalty, and whether it saturated first: without weights, nothing ends its growth."""
        penalty, name, saturated = penalty.split(), self._reweighting.name, False
        weights, rounds = penalty.weights, fit.rounds

        def stop(record: Record) -> bool:
            nonlocal saturated
            return (saturated := record.objective < self._saturation)

        may_stop = self._saturates and penalty.ridge is None
        watched = self._with(callback=stop) if may_stop else self
        for _ in range(1 if name == "adaptive" else _MOST_FITS):
            sizes = penalty.sizes(fit.coef[0])
            last, weights = weights, self._reweighting.slopes(penalty.weights, sizes)
            if (np.abs(weights - last) <= _SETTLED * self._options["tol"] * penalty.weights).all():
                break
            start = fit.coef[0], fit.intercept[0]
            fit = (self if weights.all() else watched)._fit(
                replace(penalty, weights=weights), start
            )
            rounds = rounds + fit.rounds
            if saturated:
                break
        else:
            if name != "adaptive":
                message = f"the weights of {name!r} still changed after {_MOST_FITS} fits"
                warn(message, ConvergenceWarning)
        return fit._replace(rounds=rounds), replace(penalty, weights=weights), saturated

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
