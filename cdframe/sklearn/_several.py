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
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._samples import Samples

# Under a weaker penalty, the multinomial loss can be so far below its log-sum-exp and linear parts
# that their rounding blurs the solution. A small matrix then takes their difference itself.
_WEAK = 1e-4
_WRITTEN_OUT = 1 << 10  # its most rows and columns together


def one_against_rest(
    fitter: Fitter, loss: Atom, samples: Samples, margin: float = 0.0
) -> Iterator[Task]:
    """For each column of signs, the loss of margin − sign · score.

    Dense solutions are found together, so that each pass over X serves all classes.
    """
    design, signs, count = fitter.design, samples.y, samples.scores
    shifts = signs * samples.offset - margin
    # Signs that are not in the matrix let the classes share it.
    shared = count > 1 and loss.smooth and loss.elementwise
    if not shared or any(np.size(value) > 1 for value in loss.params.values()):
        for row in range(count):
            yield fitter.task(loss, design.matrix(-signs[:, row]), shifts[:, row], row)
        return

    def problem(matrix: Matrix, scores: slice, penalty: Penalty) -> Problem:
        terms = penalty.arguments(design.ones, scores)
        weights = design.weights.repeat(scores.stop - scores.start)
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


def multinomial_task(fitter: Fitter, samples: Samples) -> Task:
    signs, offset = samples.y, samples.offset
    design, (rows, count), penalty = fitter.design, signs.shape, fitter.penalty
    matrix = KroneckerMatrix(
        design.for_products(count) if penalty.is_ridge else design.matrix(), count
    )
    observed, weights = (design.weights[:, None] * (signs > 0)).ravel(), design.weights
    # Without the offset of each sample's own class, the objective is exactly the log-loss.
    shift = (offset[signs > 0][:, None] - offset).ravel()
    small = count * sum(design.X.shape) <= _WRITTEN_OUT
    exact = fitter.options.to_rounding and small and 0 < penalty.weights.max() < _WEAK
    q = -matrix.rmatvec(observed)
    if design.ones:  # pairwise: the loss is flat along their sum, so no step removes an error here
        q[-count:] = [-column.sum() for column in observed.reshape(rows, count).T]
    scores: dict[str, Any] = (
        {"Af": _less_own(design.matrix(), signs > 0)} if exact else {"Af": matrix, "q": q}
    )

    def problem(penalty: Penalty) -> Problem:
        made = Problem(
            f=atoms.logsumexp,
            bf=shift if shift.any() else 0.0,
            cf=weights[0] if is_constant(weights) else weights,
            blocks_f=count * np.arange(rows + 1),
            **scores,
            **penalty.arguments(design.ones, slice(0, count)),
        )
        return made if exact else made._with_parts(anchor=observed)

    return Task(problem, slice(0, count))


def _less_own(matrix: Matrix, own: Any) -> Floats:
    """The map to each sample's scores less that of its own class."""
    scores = np.kron(matrix.matmat(np.eye(matrix.shape[1])), np.eye(own.shape[1]))
    return np.asarray(scores - scores[own.ravel()].repeat(own.shape[1], axis=0))


def multinomial(fitter: Fitter, samples: Samples) -> Fit:
    fit, penalty = fitter.fit([multinomial_task(fitter, samples)]), fitter.penalty
    # Adding one number to every class's score changes nothing: take the smallest coefficients.
    if penalty.weights.ndim == 1:
        free = (penalty.weights == 0) & np.isinf(penalty.lower) & np.isinf(penalty.upper)
        fit.coef[..., free] -= fit.coef[..., free].mean(axis=1, keepdims=True)
    return fit._replace(intercept=fit.intercept - fit.intercept.mean(axis=1, keepdims=True))
