"""The grids and paths of cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cdframe import atoms
from cdframe._solve import solve
from cdframe.base._types import EPS, Floats, Indices
from cdframe.matrix import Matrix, StoredMatrix, _mapped
from cdframe.methods.composite._compression import repays_gram
from cdframe.runtime._costs import ROUND_OVERHEAD, gram_cost
from cdframe.runtime._threads import using_threads
from cdframe.sklearn._design import Design
from cdframe.sklearn._fitting import Fitter, Options, problem_of, submatrix
from cdframe.sklearn._least_squares import halved_shares, least_squares
from cdframe.sklearn._moments import Moments, joint_gram
from cdframe.sklearn._penalty import Penalty

# The grid if no feature would enter at any alpha, as in scikit-learn.
_IDLE_ALPHA = float(np.finfo(float).resolution)
_MOMENTS_PER_X = 2  # those of all folds take at most this many times less memory than X
_SCORES = 1 << 18  # held-out scores in memory at a time


@dataclass(frozen=True)
class Samples:
    X: Matrix
    y: Floats
    weights: Floats
    intercept: bool

    def design(self, copy: bool = False) -> Design:
        return Design(self.X, halved_shares(self.weights), self.intercept, squares=True, copy=copy)

    def subset(self, rows: Indices, in_place: bool = False) -> Samples:
        """A copy of these rows. `in_place`, or without room, it is all rows with other weights."""
        if not self.weights[rows].any():
            raise ValueError("sample_weight is zero for every sample of a fold")
        if in_place or self.X.room < np.inf:
            return replace(self, weights=self.weights * np.bincount(rows, minlength=len(self.y)))
        X = submatrix(self.X, rows, axis=0)
        return Samples(X, self.y[rows], self.weights[rows], self.intercept)

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get the array itself, which joblib can share through a memory map.
        return _restored, (self.X.data, self.X.room < np.inf, self.y, self.weights, self.intercept)


def _restored(data: Any, mapped: bool, y: Floats, weights: Floats, intercept: bool) -> Samples:
    X = StoredMatrix.trusted(data)
    return Samples(_mapped.in_place(X) if mapped else X, y, weights, intercept)


def alpha_grid(samples: Samples, penalty: Penalty, count: int, eps: float) -> Floats:
    """Values down from the smallest at which every penalised coefficient is zero."""
    if not penalty.l1_ratio:
        raise ValueError("there is no automatic grid for l1_ratio=0: give alphas as a list")
    design, penalised = samples.design(), penalty.weights > 0
    matrix, residual = design.matrix(), samples.y - design.level(samples.y)
    if not penalised.all():
        free = ~penalised
        part = matrix.take(np.flatnonzero(np.append(free, np.ones(design.ones, bool))))
        limits = Penalty(
            atoms.abs, penalty.weights[free], penalty.lower[free], penalty.upper[free], l1_ratio=1
        )
        terms = limits.arguments(design.ones)
        x = solve(problem_of(atoms.square, part, residual, design.weights, terms), tol=1e-10).x
        residual = residual - part.matvec(x.copy())
    pull = matrix.rmatvec(2 * design.weights * residual)[: len(penalised)]
    # What is left of a constant target is rounding, on the target's own scale.
    lengths = np.sqrt(matrix.squares(2 * design.weights))[: len(penalised)]
    pull[abs(pull) <= 4 * EPS * lengths * abs(samples.y[samples.weights > 0]).max()] = 0
    pull = np.maximum(pull * (penalty.upper > 0), -pull * (penalty.lower < 0))
    top = (pull[penalised] / penalty.weights[penalised]).max(initial=0) / penalty.l1_ratio
    if top * eps == 0:
        return np.full(count, _IDLE_ALPHA)
    return np.geomspace(top, top * eps, count)


def held_out_moments(
    samples: Samples, folds: Sequence[tuple[Indices, Indices]], solves: int
) -> list[Moments]:
    """Those of each fold's test samples, so that one reading of X serves all folds. There are
    none unless that pays and each fold trains on the test samples of the others."""
    X, (rows, size) = samples.X, samples.X.shape
    fits = X.room == np.inf and len(folds) * size**2 <= X.nnz / _MOMENTS_PER_X
    if not (fits and gram_cost(rows, size, X.nnz) > ROUND_OVERHEAD and repays_gram(X, solves)):
        return []
    covers = [*folds, [test for _, test in folds]]
    if any((np.bincount(np.concatenate(parts), minlength=rows) != 1).any() for parts in covers):
        return []
    tests = (samples.subset(test) for _, test in folds)
    with using_threads():
        return [Moments.of(Design(part.X, part.weights, part.intercept)) for part in tests]


def held_out_errors(
    samples: Samples,
    train: Indices,
    test: Indices,
    penalties: Sequence[Penalty],
    grids: Floats,
    options: Options,
    groups: Sequence[Moments] = (),
) -> Floats:
    """One fold's mean squared errors, with a row for each penalty and its grid.

    `groups` make up the training samples, if their moments are known.
    """
    seen, unseen = samples.subset(train, in_place=bool(groups)), samples.subset(test)
    design = seen.design(copy=not groups)
    hessian = joint_gram(groups, design) / seen.weights.sum() if groups else None
    errors: list[list[float]] = []
    for penalty, alphas in zip(penalties, grids, strict=True):
        fit = least_squares(
            Fitter(design, penalty, options, alphas=alphas, hessian=hessian), seen.y
        )
        coef, intercept = fit.coef[:, 0], fit.intercept[:, 0]
        used = np.flatnonzero(coef.any(axis=0))
        columns, height = unseen.X.take(used), 1 + _SCORES // len(unseen.y)
        errors.append([])
        for first in range(0, len(coef), height):
            misses = columns.matmat(coef[first : first + height, used].T)
            misses += intercept[first : first + height] - unseen.y[:, None]
            errors[-1].extend(unseen.weights @ misses**2 / unseen.weights.sum())
    return np.array(errors)
