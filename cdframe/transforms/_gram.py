"""A tall quadratic loss as a square one with the same values, for a long sequence of solves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.base._types import EPS, Floats
from cdframe.engine._scan import weighted_one_norm
from cdframe.linalg._factorise import LEAST_RIDGE, factorise
from cdframe.matrix import StoredMatrix
from cdframe.matrix._interface import repays_gram
from cdframe.objective._composite import Composite
from cdframe.objective._loss import Loss


class Compression(NamedTuple):
    problem: Composite
    lengths: Floats  # of the weighted columns
    target: float  # its length

    def error(self, x: Floats) -> float:
        """How far rounding may have put the objective at x from that of the true problem."""
        reach = weighted_one_norm(self.lengths, x) + self.target
        return 256 * EPS * reach * reach


def compress(problem: Composite, solves: int) -> Compression | None:
    """Write the loss as |W^1/2 (A x + t)|^2 / 2 and a constant, and put the Cholesky factor of the
    Gram matrix of [A, t] in the place of W^1/2 [A, t]. None if that cannot be done, or not pay."""
    if len(problem.losses) != 1 or not _pays(problem.losses[0], solves):
        return None
    (loss,), size = problem.losses, problem.g.size
    at_z = loss.at(np.zeros(loss.matrix.shape[0]))
    curved = np.broadcast_to(at_z.curvature > 0, at_z.z.shape)
    if at_z.gradient[~curved].any() or not curved.any():
        return None
    system = np.empty((size + 1, size + 1))
    system[:size, :size] = gram = loss.gram(at_z.curvature, np.arange(size))
    system[:size, size] = system[size, :size] = loss.matrix.rmatvec(at_z.gradient)
    system[size, size] = at_z.gradient @ np.where(curved, at_z.gradient / at_z.curvature, 0.0)
    squares = np.maximum(system.diagonal(), 0)
    factor = factorise(system, np.where(squares > 0, squares, 1.0), LEAST_RIDGE, attempts=1)
    if factor is None or not np.isfinite(factor).all():
        return None
    factor[squares == 0] = 0
    # Any piece with curvature, shifted to its minimum and rescaled, is half a square.
    one = np.ones(1)
    atom = loss.atoms.take(np.flatnonzero(curved)[:1]).replace(one, one, 0 * one)
    slope = atom.gradient(0 * one)
    curvature = atom.curvature(0 * one, slope)
    terms = atom.take(np.zeros(size + 1, np.int64))
    terms = terms.replace(weight=1 / curvature, shift=slope / curvature - factor[:, size])
    square = Loss.of(StoredMatrix.trusted(np.asfortranarray(factor[:, :size])), terms, None, gram)
    constant = problem.constant + at_z.value - terms.value(np.zeros(size + 1))
    compressed, lengths = problem.replace(losses=(square,), constant=constant), np.sqrt(squares)
    return Compression(compressed, lengths[:-1], float(lengths[-1]))


def _pays(loss: Loss, solves: int) -> bool:
    if loss.fixed_curvature is None or loss.terms.edges is not None or loss.anchor is not None:
        return False
    return repays_gram(loss.matrix, solves)
