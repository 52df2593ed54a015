"""Atoms that are made from another."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from cdframe.atoms._atom import RESTORERS, Atom
from cdframe.atoms._definition import Definition
from cdframe.atoms._epigraph import epigraph_table
from cdframe.base._types import Indices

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
        known = Definition(epigraph_table(inner.table), origin, inner.verdict, inner=inner)
        _EPIGRAPHS[inner] = known
    return known


def _restored(origin: Mapping[str, Any]) -> Definition:
    return _epigraph_of(RESTORERS[origin["of"]["kind"]](origin["of"]))


RESTORERS["epigraph"] = _restored
