"""The local shape of a sum of terms, found by probing its prox."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.engine._derivative import PROX_PROBE

# Below this a probe underflows, as at the edge of an open domain.
_LEAST_SIZE = float(np.finfo(float).tiny) / PROX_PROBE
# What rounding leaves of a slope of 0 or 1 when it comes from differences.
_SLOPE_ROUNDING = 2.0**-22

FAR = 1e60  # beyond any bound that is meant as one


def norms(terms: Terms, v: Floats) -> Floats:
    """The Euclidean norm of each piece."""
    return np.abs(v) if terms.edges is None else np.sqrt(terms.sums(v * v))


def piece_means(terms: Terms, v: Floats) -> Floats:
    return v if terms.edges is None else terms.sums(v) / np.diff(terms.edges)


def unless_endless(v: Floats) -> Floats:
    return np.where(np.abs(v) < FAR / 1e10, v, np.copysign(np.inf, v))


def domain(terms: Terms) -> tuple[Floats, Floats]:
    """Its ends, for elementwise terms."""
    far = np.full(terms.size, FAR)
    return unless_endless(terms.project(-far)), unless_endless(terms.project(far))


def origin(terms: Terms) -> Floats:
    """Where each atom's argument is zero."""
    scale = terms.scale if len(terms.scale) == 1 else terms.repeat(terms.scale)
    return np.zeros(terms.size) + terms.shift / scale


def unpenalised(terms: Terms) -> Indices:
    """The pieces that are known to be affine."""
    if len(terms.atoms.tables) == 1 and "quadratic" not in terms.atoms.traits and terms.weighted:
        return np.zeros(0, np.int64)
    affine = terms.per_piece(terms.atoms.having("quadratic", "homogeneous"))
    free = affine | (terms.per_piece(terms.atoms.having("finite")) & (terms.weight == 0))
    return np.flatnonzero(free) if len(free) != 1 else np.arange(terms.count if free[0] else 0)


class Jacobian(NamedTuple):
    """The derivative of the prox on the entries where it is not zero.

    Entry `entries[k]` belongs to block `block[k]` and has the place `rank[k]` in it; `blocks` is
    padded with zeros to the widest block.
    """

    entries: Indices
    block: Indices
    rank: Indices
    blocks: Floats

    def triplets(self) -> tuple[Floats, Indices, Indices]:
        """The values, rows and columns of the blocks; rows and columns index `entries`."""
        first = np.arange(len(self.rank)) - self.rank
        widths = np.bincount(self.block)[self.block]
        rows, ranks = np.nonzero(np.arange(self.blocks.shape[1]) < widths[:, None])
        return self.blocks[self.block[rows], self.rank[rows], ranks], rows, first[rows] + ranks


def _probe_size(terms: Terms, v: Floats, p: Floats) -> Floats:
    size = norms(terms, v) + norms(terms, p)
    if terms.shift.any():
        size += norms(terms, origin(terms))
    if not (usable := size > _LEAST_SIZE).all():
        size[~usable] = size[usable].min() if usable.any() else 1.0
    return terms.repeat(PROX_PROBE * size)


def prox_slopes(terms: Terms, v: Floats, step: Floats, p: Floats) -> Floats:
    """The prox's response to one irregular probe; p is the prox of v.

    It is the derivative for an elementwise atom, and for a block is zero where that is.
    """
    probe = _probe_size(terms, v, p)
    if terms.widest > 1:
        probe *= 0.5 + np.arange(terms.size) ** 2 * 0.6180339887498949 % 1
    moved = v + probe
    slopes: Floats = (terms.prox(moved, step) - p) / (moved - v)
    slopes[np.abs(slopes) < _SLOPE_ROUNDING] = 0
    slopes[np.abs(slopes - 1) < _SLOPE_ROUNDING] = 1
    return slopes


def prox_jacobian(terms: Terms, v: Floats, step: Floats, p: Floats, slopes: Floats) -> Jacobian:
    """Differentiate the prox at v, where it is p and has the given `prox_slopes`."""
    size = _probe_size(terms, v, p)
    return block_derivative(terms, lambda u: terms.prox(u, step), v, size, np.flatnonzero(slopes))


def block_derivative(
    terms: Terms, function: Callable[[Floats], Floats], v: Floats, size: Floats, entries: Indices
) -> Jacobian:
    """The symmetric derivative of a map that acts on each piece alone, by differences of the given
    sizes. One pair of calls probes the k-th of the `entries` in every piece."""
    piece = terms.repeat(np.arange(terms.count))[entries]
    _, first, block = np.unique(piece, return_index=True, return_inverse=True)
    rank = np.arange(len(entries)) - first[block]
    width = int(rank.max(initial=0)) + 1
    blocks = np.zeros((len(first), width, width))
    for k in range(width):
        probe, chosen = np.zeros(terms.size), entries[rank == k]
        probe[chosen] = size[chosen]
        change = function(v + probe) - function(v - probe)
        blocks[block, rank, k] = change[entries] / (2 * size[entries])
    return Jacobian(entries, block, rank, (blocks + blocks.transpose(0, 2, 1)) / 2)
