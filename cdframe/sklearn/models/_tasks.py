"""From a model's loss and penalty to the problems that fit it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats, Indices
from cdframe.engine._scan import is_constant
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.model._assemble import NO_H
from cdframe.model._problem import Problem
from cdframe.sklearn.data._design import Design
from cdframe.sklearn.data._moments import joint_gram
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples

# Under a weaker penalty, the multinomial loss can be so far below its log-sum-exp and linear parts
# that their rounding blurs the solution. A small matrix then takes their difference itself.
_WEAK = 1e-4
_WRITTEN_OUT = 1 << 10  # the most rows and columns of that matrix together


class Loss(NamedTuple):
    """Σ weights · atom(signs · score − target). An array has the shape of y."""

    atom: Atom
    target: Any = 0.0
    signs: Floats | None = None
    edges: Indices | None = None  # of the atom's blocks, if it holds the samples' weights itself
    joint: bool = False  # all scores make one problem

    def totals(self, scores: Floats, weights: Floats) -> Floats:
        """Its value for each model. The scores are by sample, model and score."""
        signs = 1.0 if self.signs is None else self.signs.T
        arguments = np.multiply(scores.transpose(1, 2, 0), signs, order="C")
        arguments -= np.transpose(self.target)
        terms = self.atom._over(len(weights))
        terms = terms.replace(weight=weights if self.atom.elementwise else weights[:1])
        return np.array([sum(map(terms.value, model)) for model in arguments])


class Task(NamedTuple):
    """Σ weights · atom(signs · matrix x − shift) + q'x, for the variables x of some scores."""

    scores: slice
    atom: Atom
    matrix: Matrix
    shift: Any
    weights: Floats
    edges: Indices | None = None
    signs: Floats | None = None
    q: Floats | None = None
    anchor: Floats | None = None  # as in `Parts`, and so is the Hessian
    hessian: Floats | None = None

    def problem(self, penalty: Penalty, ones: int) -> Problem:
        """With the penalty, which leaves `ones` variables of each score free."""
        terms = penalty.arguments(ones, self.scores)
        if self.matrix.distributed:
            self._require_no_h(penalty, ones, terms)
        edges, uniform = self.edges, is_constant(self.weights)
        if edges is None and not self.atom.elementwise:
            if not uniform:
                raise ValueError(
                    f"the loss {self.atom.name} acts on all samples at once: it takes no weights"
                )
            edges = np.array([0, self.matrix.shape[0]])
        atom, A, b = self.atom, self.matrix, self.shift
        c = self.weights[0] if uniform else self.weights
        if atom.smooth:
            smooth = Problem(f=atom, Af=A, bf=b, cf=c, blocks_f=edges, q=self.q, **terms)
            return self._with_structure(smooth)
        if "h" in terms:
            return Problem(**terms | self._above_bounds(terms, edges))
        return Problem(h=atom, Ah=A, bh=b, ch=c, blocks_h=edges, **terms)

    def _require_no_h(self, penalty: Penalty, ones: int, terms: dict[str, Any]) -> None:
        """The solver takes a loss with kinks on a Dask array only through its plain dual."""
        if not (self.atom.smooth or (penalty.is_ridge and not ones)):
            cause = "the intercept" if penalty.is_ridge else "this loss"
        elif "h" in terms:
            cause = "bounds beside this penalty"
        else:
            return
        raise ValueError(f"X is a Dask array, {NO_H}. This model has them because of {cause}")

    def _with_structure(self, problem: Problem) -> Problem:
        """Tell the solver what no argument of `Problem` can."""
        f = problem._parts.f
        if f is not None and self.signs is not None:
            return problem._with_parts(f=replace(f, terms=f.terms.replace(scale=self.signs)))
        if self.anchor is None and self.hessian is None:
            return problem
        return problem._with_parts(anchor=self.anchor, hessian=self.hessian)

    def _above_bounds(self, bounds: dict[str, Any], edges: Indices | None) -> dict[str, Any]:
        """The arguments of one h, whose rows are the loss's and then those of the bounds."""
        rows, extra = self.matrix.shape[0], len(bounds["bh"])
        count = rows if edges is None else 1
        return {
            "h": [self.atom] * count + [bounds["h"]] * extra,
            "Ah": sp.vstack([sp.csc_array(self.matrix.data), bounds["Ah"]], format="csc"),
            "bh": np.append(np.broadcast_to(self.shift, rows), bounds["bh"]),
            "ch": np.append(self.weights[:count], np.ones(extra)),
            "blocks_h": None if edges is None else np.append(edges, rows + 1 + np.arange(extra)),
        }


def groups_of(count: int, most: int) -> list[slice]:
    """As few as can be, and of about one size."""
    number = -(-count // most)
    return [slice(k * count // number, (k + 1) * count // number) for k in range(number)]


def tasks_of(
    loss: Loss,
    level: Any,
    design: Design,
    samples: Samples,
    ridge: bool,
    groups: Iterable[slice] | None = None,
) -> Iterator[Task]:
    """One for each of these groups of scores; by default for each score, or one for all. The
    variables give the scores less their `level`."""
    atom, signs, rows, count = loss.atom, loss.signs, len(samples.y), samples.scores
    shifts, hessian = loss.target, None
    if samples.offset.any():
        shifts = shifts - (samples.offset if signs is None else signs * samples.offset)
    shifts = shifts - (level if signs is None or not level else signs * level)
    weights = design.weights if loss.edges is None else np.array([1 / samples.weights.sum()])
    if samples.moments:
        hessian = joint_gram(samples.moments, design) / samples.weights.sum()
    # Signs that are not in the matrix let the classes share it.
    shared = count > 1 and signs is not None and atom.smooth and atom.elementwise
    shared = shared and all(np.size(value) == 1 for value in atom.params.values())
    # Dense solutions are found together, so that each pass over X serves all classes. If X is wide,
    # the dual of each class is quicker.
    dense = shared and ridge and rows > design.X.shape[1]

    def of(scores: slice, values: Any) -> Any:
        return values.reshape(rows, -1)[:, scores].ravel() if np.ndim(values) else values

    if groups is None:
        groups = groups_of(count, count if dense or loss.joint else 1)
    for scores in groups:
        if (width := scores.stop - scores.start) > 1 or loss.joint:
            joint = KroneckerMatrix(design.for_products(width) if dense else design.matrix(), width)
            each = weights[:1] if is_constant(weights) else weights.repeat(width)
            yield Task(scores, atom, joint, of(scores, shifts), each, signs=of(scores, signs))
            continue
        inner, outer = (None, of(scores, signs)) if shared else (of(scores, signs), None)
        matrix, shift = design.matrix(inner), of(scores, shifts)
        yield Task(scores, atom, matrix, shift, weights, loss.edges, outer, hessian=hessian)


def multinomial_task(design: Design, samples: Samples, penalty: Penalty, to_rounding: bool) -> Task:
    """The log-loss, as a log-sum-exp of each sample's scores less the score of its own class."""
    own, (rows, count), weights = samples.y > 0, samples.y.shape, design.weights
    # Without the offset of each sample's own class, the objective is exactly the log-loss.
    shift = (samples.offset[own][:, None] - samples.offset).ravel() if samples.offset.any() else 0.0
    factor = design.for_products(count) if penalty.is_ridge else design.matrix()
    matrix, edges = KroneckerMatrix(factor, count), count * np.arange(rows + 1)
    task = Task(slice(0, count), atoms.logsumexp, matrix, shift, weights, edges)
    small = count * sum(design.X.shape) <= _WRITTEN_OUT
    if to_rounding and small and 0 < penalty.weights.max() < _WEAK:
        scores = np.kron(factor.matmat(np.eye(factor.shape[1])), np.eye(count))
        less_own = scores - scores[own.ravel()].repeat(count, axis=0)
        return task._replace(matrix=StoredMatrix(less_own, "X"))
    observed = weights[:, None] * own
    q = -matrix.rmatvec(observed.ravel())
    if design.ones:  # pairwise: the loss is flat along their sum, so no step removes an error here
        q[-count:] = [-column.sum() for column in observed.T]
    return task._replace(q=q, anchor=observed.ravel())
