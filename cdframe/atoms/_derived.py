"""The epigraph of an atom as an atom, and the way back from its terms to the atom's."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cdframe.atoms._atom import RESTORERS, Atom
from cdframe.atoms._definition import Definition
from cdframe.atoms._epigraph import epigraph_table, inner_table
from cdframe.atoms._kinks import find_kink
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask

_EPIGRAPHS: WeakValueDictionary[Definition, Definition] = WeakValueDictionary()


def epigraph(atom: Atom, starts: Indices) -> Atom:
    """The indicator of atom(z) <= t, for blocks of z with these starts, each after its own t."""
    params = {
        name: value if isinstance(value, float) else np.insert(value, starts, value[starts])
        for name, value in atom._given().items()
    }
    return Atom(_epigraph_of(atom._definition), params)


def _epigraph_of(inner: Definition) -> Definition:
    if (known := _EPIGRAPHS.get(inner)) is None:
        origin: dict[str, object] = {"kind": "epigraph", "of": inner.origin}
        known = Definition(epigraph_table(inner.table), origin, inner=inner)
        _EPIGRAPHS[inner] = known
    return known


def smooth_tables(terms: Terms) -> tuple[list[int], list[int]]:
    """The labels of the smooth elementwise atoms, and those of such atoms' epigraphs."""
    own, inner = [], []
    for label, first in zip(*np.unique(terms.labels, return_index=True), strict=True):
        table = terms.atoms.tables[label]
        params = terms.atoms.params[terms.starts[first % len(terms.starts)] :]
        if (under := inner_table(table)) is not None:
            inner += [label] * _is_smooth(under, params[1:])
        else:
            own += [label] * _is_smooth(table, params)
    return own, inner


def kinked_tables(terms: Terms) -> Mask:
    """Mark the tables that are known not to be smooth."""
    tables = terms.atoms.tables
    marks = terms.atoms.having("homogeneous") | ["gradient" not in t.operations for t in tables]
    if doubtful := [k for k, t in enumerate(tables) if t.elementwise and t.one_sided]:
        marks[doubtful] |= ~np.isin(doubtful, smooth_tables(terms)[0])
    return marks


def _is_smooth(table: Table, params: Floats) -> bool:
    if not (table.elementwise and "gradient" in table.operations):
        return False
    return not table.one_sided or find_kink(table, params[: len(table.defaults)]) is None


def _restored(origin: Mapping[str, Any]) -> Definition:
    return _epigraph_of(RESTORERS[origin["of"]["kind"]](origin["of"]))


RESTORERS["epigraph"] = _restored
