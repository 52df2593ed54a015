"""A working set within one wide block, whose atom leaves most entries at zero.

If the atom treats all entries alike, as a sorted l1 norm, an l1 ball and the simplex do, it is the
same atom on a shorter block once the others are zero. That is only a hint, tried on a few probes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.objective._prox_gradient import STRETCH, ProxGradient

WIDE = 200  # entries, from which a part of a block is worth finding
_FIRST_SIZE = 48  # up to which the sweeps keep a block's Hessian
_MOST = 0.3  # of the block
# Entries of many sizes and both signs, so that a prox sets some to zero and keeps others.
_PROBE = np.sin(1.0 + np.arange(_FIRST_SIZE) ** 2) * np.geomspace(1e3, 1e-6, _FIRST_SIZE)
_SAME = 1e-9  # relative, of two results of the prox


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
    if len(active) > _MOST * len(x) / 2 or not len(active) + len(waiting):
        return None
    room = max(_FIRST_SIZE - len(active), len(active))
    if len(waiting) > room:
        waiting = waiting[np.argpartition(moves[waiting], -room)[-room:]]
    kept = np.union1d(active, waiting)
    rest = np.delete(step.residual[block], kept)
    return Section(kept, float(rest @ rest) / step.curvature[piece])


def shortens(g: Terms) -> bool:
    """Whether the widest piece of g seems to be such an atom."""
    assert g.edges is not None
    terms = g.take(np.array([np.diff(g.edges).argmax()]))
    table, size = terms.atoms.tables[terms.labels[0]], terms.size
    if terms.shift.any() or "prox" not in table.operations:
        return False
    params = terms.atoms.params[terms.starts[0] :][: size * table.width].reshape(size, table.width)

    def prox(v: Floats, width: int | None = None) -> Floats:
        return call(table, "prox", params, v[None], np.ones(1), width=width)[0].ravel()

    head = _PROBE * (1 + np.abs(params).max(initial=0))
    packed = prox(np.pad(head, (0, size - len(head))))
    places = np.arange(len(head))[::-1] * (size // len(head))
    spread = np.zeros(size)
    spread[places] = head
    moved, noise = prox(spread), _SAME * np.abs(packed).max()
    sparse = packed.any() and not (packed[: len(head)].all() or packed[len(head) :].any())
    if not sparse or not np.abs(moved[places] - packed[: len(head)]).max() <= noise:
        return False
    # An atom that is written for one size would read or write beyond the shorter block.
    short = prox(np.resize(head, size), len(head))
    same = np.abs(short - packed)[: len(head)].max() <= noise
    return bool(same and np.isnan(short[len(head) :]).all())
