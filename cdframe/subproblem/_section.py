"""A working set within one wide block, whose atom leaves most entries at zero.

If the atom treats all entries alike, as a sorted l1 norm, an l1 ball and the simplex do, it is the
same atom on a shorter block once the others are zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._terms import Terms
from cdframe.base._types import Indices
from cdframe.objective._prox_gradient import STRETCH, ProxGradient
from cdframe.runtime._costs import NARROW_BLOCK

WIDE_BLOCK = 200  # entries, from which a part of a block is worth finding
_LARGEST_SECTION = 0.3  # of the block


class Section(NamedTuple):
    """These entries of the widest piece, counted from its start, and the violation of the rest."""

    kept: Indices
    left_out: float

    def of(self, g: Terms, pieces: Indices) -> tuple[Indices, Terms]:
        """The entries and the terms of these pieces, among which the widest is shortened."""
        terms, entries = g.take(pieces), g.entries(pieces)
        assert terms.edges is not None
        piece, edges = int(np.diff(terms.edges).argmax()), terms.edges.copy()
        first, last = edges[piece : piece + 2]
        own = np.concatenate([np.arange(first), first + self.kept, np.arange(last, terms.size)])
        edges[piece + 1 :] -= terms.size - len(own)
        shift = terms.shift if len(terms.shift) == 1 else terms.shift[own]
        layout = len(own), edges, terms.labels, terms.starts
        return entries[own], Terms(terms.atoms, *layout, terms.weight, terms.scale, shift)


def section_for(step: ProxGradient) -> Section | None:
    """The non-zeros, and as many again of those that a longer gradient would move most."""
    g = step.g
    assert g.edges is not None
    piece = int(np.diff(g.edges).argmax())
    block = slice(*g.edges[piece : piece + 2])
    x, moves = step.x[block], np.abs(step.step(STRETCH * step.gradient)[block])
    waiting, active = np.flatnonzero((x == 0) & (moves > 0)), np.flatnonzero(x)
    if len(active) > _LARGEST_SECTION * len(x) / 2 or not len(active) + len(waiting):
        return None
    room = max(NARROW_BLOCK - len(active), len(active))
    if len(waiting) > room:
        waiting = waiting[np.argpartition(moves[waiting], -room)[-room:]]
    kept = np.union1d(active, waiting)
    rest = np.delete(step.residual[block], kept)
    return Section(kept, float(rest @ rest) / step.curvature[piece])
