"""A tall quadratic loss as a square one with the same values, for a long sequence of solves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from cdframe.base._types import EPS, Floats
from cdframe.engine._scan import weighted_one_norm
from cdframe.linalg._factorise import LEAST_RIDGE, factorise
from cdframe.matrix import StoredMatrix
from cdframe.matrix._interface import repays_gram
from cdframe.matrix._kronecker import KroneckerMatrix
from cdframe.objective._composite import Composite
from cdframe.objective._loss import Loss
from cdframe.objective._parts import Mapped


class Compression(NamedTuple):
    problem: Composite
    lengths: Floats  # of the weighted columns
    target: float  # its length

    def error(self, x: Floats) -> float:
        """How far rounding may have put the objective at x from that of the true problem."""
        return float(_error(weighted_one_norm(self.lengths, x) + self.target))


class CompressedTargets(NamedTuple):
    f: Mapped
    lengths: Floats
    targets: Floats

    def errors(self, x: Floats) -> Floats:
        """As `Compression.error`, for each target."""
        reach = self.lengths @ np.abs(x).reshape(len(self.lengths), -1) + self.targets
        return np.asarray(_error(reach))


def _error(reach: Floats | float) -> Floats | float:
    return 256 * EPS * reach * reach


def _root(system: Floats) -> tuple[Floats, Floats] | None:
    """The Cholesky factor of a Gram matrix, which is overwritten, and its columns' lengths."""
    squares = np.maximum(system.diagonal(), 0)
    factor = factorise(system, np.where(squares > 0, squares, 1.0), LEAST_RIDGE, attempts=1)
    return None if factor is None or not np.isfinite(factor).all() else (factor, np.sqrt(squares))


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
    if (root := _root(system)) is None:
        return None
    factor, lengths = root
    factor[lengths == 0] = 0
    # Any piece with curvature, shifted to its minimum and rescaled, is half a square.
    one = np.ones(1)
    atom = loss.atoms.take(np.flatnonzero(curved)[:1]).replace(one, one, 0 * one)
    slope = atom.gradient(0 * one)
    curvature = atom.curvature(0 * one, slope)
    terms = atom.take(np.zeros(size + 1, np.int64))
    terms = terms.replace(weight=1 / curvature, shift=slope / curvature - factor[:, size])
    square = Loss.of(StoredMatrix.trusted(np.asfortranarray(factor[:, :size])), terms, None, gram)
    constant = problem.constant + at_z.value - terms.value(np.zeros(size + 1))
    compressed = problem.replace(losses=(square,), constant=constant)
    return Compression(compressed, lengths[:-1], float(lengths[-1]))


def compress_targets(f: Mapped) -> CompressedTargets | None:
    """The same for the atom `square` of a Kronecker matrix, whose outputs weigh the rows alike.
    They share the factor of A, and each target has the last column that it would have alone."""
    assert isinstance(f.matrix, KroneckerMatrix)
    A, count = f.matrix.factor, f.matrix.outputs
    if not repays_gram(A, count):
        return None
    weights = 2 * f.terms.weight[::count]
    if (root := _root(A.gram(None) * weights if len(weights) == 1 else A.gram(weights))) is None:
        return None
    factor, lengths = root
    targets = np.broadcast_to(f.terms.shift, f.terms.size).reshape(-1, count)
    weighted = weights[:, None] * targets
    within = solve_triangular(factor, A.rmatmat(weighted), trans="T", check_finite=False)
    factor[lengths == 0] = within[lengths == 0] = 0
    squares = column_sums(np.multiply(weighted, targets, out=weighted))
    beyond = squares - np.square(within).sum(axis=0)
    # An exact fit may leave a little less than nothing, but only within the error.
    if not (np.isfinite(beyond) & (beyond >= -_error(np.sqrt(squares)) / 2)).all():
        return None
    shift = np.append(within, np.sqrt(np.maximum(beyond, 0)))
    terms = f.terms.take(np.zeros(len(shift), np.int64)).replace(np.array([0.5]), shift=shift)
    square = StoredMatrix.trusted(np.asfortranarray(np.vstack([factor, 0 * lengths])))
    compressed = Mapped(KroneckerMatrix(square, count), terms)
    return CompressedTargets(compressed, lengths, np.sqrt(squares))


def column_sums(table: Floats) -> Floats:
    """In two stages, since the rounding of a running sum grows with its length."""
    step = 1 + math.isqrt(len(table))
    return np.asarray(sum(table[k : k + step].sum(axis=0) for k in range(0, len(table), step)))


def _pays(loss: Loss, solves: int) -> bool:
    if loss.fixed_curvature is None or loss.terms.edges is not None or loss.anchor is not None:
        return False
    return repays_gram(loss.matrix, solves)
