"""Hints: what a user's atoms seem to be, under the parameters of this solve.

A method may iterate on the surrogate that they give, whose atoms declare more and cost less. Only
the problem itself is ever judged, so a wrong hint costs time alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cdframe.atoms._layout import AtomSet, by_atom, parameters, with_atom
from cdframe.atoms._terms import Terms
from cdframe.base._types import Indices
from cdframe.hints._graph import Graph
from cdframe.hints._shapes import Blocks
from cdframe.hints._tracing import traced
from cdframe.objective._parts import Parts


def surrogate(parts: Parts) -> tuple[Parts, list[str]]:
    """The problem itself if there is no hint, and the hints in words."""
    hints: list[str] = []
    f, h = parts.f, parts.h
    if not parts.convex:
        return parts, hints
    g = _hinted(parts.g, hints, smooth=False)
    if f is not None and (terms := _hinted(f.terms, hints, smooth=True)) is not f.terms:
        f = replace(f, terms=terms)
    h = h and replace(h, terms=_hinted(h.terms, hints, smooth=False))
    return replace(parts, f=f, g=g, h=h) if hints else parts, hints


def _hinted(terms: Terms, hints: list[str], smooth: bool) -> Terms:
    if terms.atoms.trusted:
        return terms
    given = terms
    for label, pieces in by_atom(given):
        table = given.atoms.tables[label]
        if table.trusted:
            continue
        if not table.elementwise:
            if traits := Blocks(given.take(pieces)).traits() - table.traits:
                terms = _claiming(terms, int(terms.labels[pieces[0] % len(terms.labels)]), traits)
                hints.append(f"{table.name} is {' and '.join(sorted(traits))}")
            continue
        graph = traced(table, parameters(given, label, pieces))
        if graph is not None and (graph.smooth.all() or not smooth):
            terms = _piecewise(terms, pieces, graph)
            hints.append(f"{table.name} is made of lines and parabolas")
    return terms


def _piecewise(terms: Terms, pieces: Indices, graph: Graph) -> Terms:
    """A single kink is moved to zero, where the atom can be homogeneous."""
    kink = graph.place[:, 0]
    if kink.any() and (graph.place == kink[:, None]).all():
        shift = terms.shift + np.zeros(terms.size)
        shift[pieces if terms.edges is None else terms.edges[pieces]] += kink
        terms, graph = terms.replace(shift=shift), graph.shifted(-kink)
    return with_atom(terms, pieces, *graph.as_atom())


def _claiming(terms: Terms, label: int, traits: frozenset[str]) -> Terms:
    tables = list(terms.atoms.tables)
    tables[label] = tables[label].claiming(traits)
    shared = frozenset.intersection(*(table.traits for table in tables))
    atoms = AtomSet(tuple(tables), terms.atoms.strides, terms.atoms.params, shared)
    layout = terms.size, terms.edges, terms.labels, terms.starts
    return Terms(atoms, *layout, terms.weight, terms.scale, terms.shift)
