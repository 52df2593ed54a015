"""Hints: what a user's atoms seem to be, under the parameters of this solve.

A method may iterate on the surrogate that they give, whose atoms declare more and cost less. Only
the problem itself is ever judged, so a wrong hint costs time alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cdframe.atoms._graph import Graph
from cdframe.atoms._layout import AtomSet, by_atom, parameters, with_atom
from cdframe.atoms._terms import Terms
from cdframe.atoms._tracing import traced
from cdframe.base._types import Floats, Indices
from cdframe.objective._parts import Parts
from cdframe.objective._shape import FAR, norms

_SAME = 1e-12  # relative, of two values that a trait makes equal
_STRETCHES = 1e-6, 3.0, 1e6  # of a probe, under which a homogeneous atom's value stretches too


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


def graph_of(terms: Terms) -> Graph | None:
    """That of each elementwise term at its weight and the size of its scale, without its shift."""
    graphs = []
    for label, pieces in by_atom(terms):
        graph = traced(terms.atoms.tables[label], parameters(terms, label, pieces))
        if graph is None:
            return None
        graphs.append((graph, pieces))
    graph = graphs[0][0] if len(graphs) == 1 else Graph.interleaved(graphs, terms.count)
    return graph.scaled(_shared(terms.weight), _shared(np.abs(terms.scale)))


def _shared(values: Floats) -> Floats:
    return values[:1] if (values == values[0]).all() else values


def _hinted(terms: Terms, hints: list[str], smooth: bool) -> Terms:
    if terms.atoms.trusted:
        return terms
    given = terms
    for label, pieces in by_atom(given):
        table = given.atoms.tables[label]
        if table.trusted:
            continue
        if not table.elementwise:
            if traits := _block_traits(given.take(pieces)) - table.traits:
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


def _block_traits(terms: Terms) -> frozenset[str]:
    """Those that a few values of one block atom suggest."""
    one = np.ones(1)
    atom, probe = terms.replace(one, one, 0 * one), np.sin(1.0 + np.arange(terms.size) ** 2)
    inside, far = atom.project(probe), FAR**0.5 * probe
    level, turned = atom.values(inside), np.zeros(terms.size)
    assert terms.edges is not None
    turned[terms.edges[:-1]] = -norms(terms, inside)

    def agree(values: Floats, expected: Floats) -> bool:
        return bool((np.abs(values - expected) <= _SAME * np.abs(expected)).all())

    finite = all(np.isfinite(atom.values(v)).all() for v in (probe, far, -far))
    traits = {
        "finite": finite,
        "indicator": not (finite or level.any() or atom.values(atom.project(far)).any()),
        "homogeneous": all(agree(atom.values(t * inside), t * level) for t in _STRETCHES),
        "radial": finite and agree(atom.values(turned), level),
    }
    found = frozenset(filter(traits.get, traits))
    return found if found - {"finite"} else frozenset()


def _claiming(terms: Terms, label: int, traits: frozenset[str]) -> Terms:
    tables = list(terms.atoms.tables)
    tables[label] = tables[label].claiming(traits)
    shared = frozenset.intersection(*(table.traits for table in tables))
    atoms = AtomSet(tuple(tables), terms.atoms.strides, terms.atoms.params, shared)
    layout = terms.size, terms.edges, terms.labels, terms.starts
    return Terms(atoms, *layout, terms.weight, terms.scale, terms.shift)
