"""The problems of classifiers with a score for each class."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats
from cdframe.engine._scan import is_constant
from cdframe.matrix import Matrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.model._problem import Problem
from cdframe.sklearn._fitting import Fit, Fitter, Task, problem_of
from cdframe.sklearn._inputs import offsets
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._row_space import row_space_suits, started_in_row_space


def one_against_rest(
    fitter: Fitter, loss: Atom, signs: Floats, offset: Any, margin: float = 0.0
) -> Iterator[Task]:
    """For each column of signs, the loss of margin − sign · score.

    Dense solutions are found together, so that each pass over X serves all classes.
    """
    design, count = fitter.design, signs.shape[1]
    shifts = signs * offsets(offset, signs.shape) - margin
    # Signs that are not in the matrix let the classes share it.
    shared = count > 1 and loss.smooth and loss.elementwise
    if not shared or any(np.size(value) > 1 for value in loss.params.values()):
        for row in range(count):
            yield fitter.task(loss, design.matrix(-signs[:, row]), shifts[:, row], row)
        return

    def problem(matrix: Matrix, scores: slice, penalty: Penalty) -> Problem:
        width = scores.stop - scores.start
        terms = penalty.repeated(width).arguments(width * design.ones)
        weights = design.weights.repeat(width)
        plain = problem_of(loss, matrix, shifts[:, scores].ravel(), weights, terms)
        f = plain._parts.f
        assert f is not None
        signed = f.terms.replace(scale=-signs[:, scores].ravel())
        return plain._with_parts(f=replace(f, terms=signed))

    if fitter.penalty.is_ridge and len(signs) > design.X.shape[1]:  # else the duals are quicker
        joint, everyone = KroneckerMatrix(design.for_products(count), count), slice(0, count)
        yield Task(partial(problem, joint, everyone), everyone)
        return
    matrix = design.matrix()
    for scores in (slice(row, row + 1) for row in range(count)):
        yield Task(partial(problem, matrix, scores), scores)


def multinomial(fitter: Fitter, signs: Floats, offset: Floats) -> Fit:
    if row_space_suits(fitter):
        fitter = started_in_row_space(fitter, lambda small: multinomial(small, signs, offset))
    design, (rows, count), penalty = fitter.design, signs.shape, fitter.penalty
    matrix = KroneckerMatrix(
        design.for_products(count) if penalty.is_ridge else design.matrix(), count
    )
    observed, weights = (design.weights[:, None] * (signs > 0)).ravel(), design.weights
    # Without the offset of each sample's own class, the objective is exactly the log-loss.
    shift, q = (offset[signs > 0][:, None] - offset).ravel(), -matrix.rmatvec(observed)

    def problem(penalty: Penalty) -> Problem:
        return Problem(
            f=atoms.logsumexp,
            Af=matrix,
            bf=shift if shift.any() else 0.0,
            cf=weights[0] if is_constant(weights) else weights,
            blocks_f=count * np.arange(rows + 1),
            q=q,
            **penalty.repeated(count).arguments(count * design.ones),
        )._with_parts(anchor=observed)

    fit = fitter.fit([Task(problem, slice(0, count))])
    # Adding one number to every class's score changes nothing: take the smallest coefficients.
    free = (penalty.weights == 0) & np.isinf(penalty.lower) & np.isinf(penalty.upper)
    fit.coef[..., free] -= fit.coef[..., free].mean(axis=1, keepdims=True)
    return fit._replace(intercept=fit.intercept - fit.intercept.mean(axis=1, keepdims=True))
