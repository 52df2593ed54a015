"""Tells whether a block atom treats all entries alike, and is the same atom on a shorter block."""

from __future__ import annotations

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.hints._probes import SAME_RESULT, irregular
from cdframe.runtime._costs import NARROW_BLOCK

# Entries of many sizes and both signs, so that a prox sets some to zero and keeps others.
_MIXED = irregular(NARROW_BLOCK) * np.geomspace(1e3, 1e-6, NARROW_BLOCK)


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

    head = _MIXED * (1 + np.abs(params).max(initial=0))
    packed = prox(np.pad(head, (0, size - len(head))))
    places = np.arange(len(head))[::-1] * (size // len(head))
    spread = np.zeros(size)
    spread[places] = head
    moved, noise = prox(spread), SAME_RESULT * np.abs(packed).max()
    sparse = packed.any() and not (packed[: len(head)].all() or packed[len(head) :].any())
    if not sparse or not np.abs(moved[places] - packed[: len(head)]).max() <= noise:
        return False
    # An atom that is written for one size would read or write beyond the shorter block.
    short = prox(np.resize(head, size), len(head))
    same = np.abs(short - packed)[: len(head)].max() <= noise
    return bool(same and np.isnan(short[len(head) :]).all())
