"""Arrange atoms and their parameters over the entries of a vector."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Protocol, TypeVar

import numpy as np

from cdframe.atoms._definition import Definition
from cdframe.atoms._epigraph import inner_table
from cdframe.atoms._table import ABSENT, Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.runtime._forks import cached_property

_FIRST, _ONE = np.zeros(1, np.int64), np.ones(1)
_SAMPLED_ROWS = 8  # of parameters, beyond their number
_Vector = TypeVar("_Vector", Floats, Indices)


class Bound(Protocol):
    """A definition with values for its parameters."""

    _definition: Definition

    @property
    def params(self) -> Mapping[str, float | Floats]: ...


@dataclass(frozen=True)
class _Absent:
    _definition: Definition
    params: Mapping[str, float | Floats]


_NOTHING = _Absent(Definition(ABSENT), {})


@dataclass(frozen=True)
class AtomSet:
    """The distinct tables of a sum of terms, and all their parameters in one vector."""

    tables: tuple[Table, ...]
    strides: tuple[int, ...]
    params: Floats
    traits: frozenset[str]  # those that all tables have

    @cached_property
    def have_products(self) -> bool:
        return all("hessian_product" in table.operations for table in self.tables)

    @cached_property
    def trusted(self) -> bool:
        return all(table.trusted for table in self.tables)

    @cached_property
    def convex(self) -> bool:
        return all(table.convex for table in self.tables)

    def having(self, *traits: str) -> Mask:
        return np.array([table.traits.issuperset(traits) for table in self.tables])


def lay_out(
    atoms: Sequence[Bound],
    choice: Indices | None,
    edges: Indices | None,
    size: int,
    weight: Floats,
    scale: Floats,
    shift: Floats,
) -> Terms:
    """The terms in which block k has the atom `atoms[choice[k]]`.

    Blocks of elementwise atoms are split into their entries.
    """
    bound: Sequence[Bound] = atoms or (_NOTHING,)  # type: ignore[assignment]
    for atom in bound:
        for name, value in atom.params.items():
            if isinstance(value, float) and math.isnan(value):
                raise ValueError(f"{atom._definition.table.name} needs a value for {name}")
    definitions = list(dict.fromkeys(atom._definition for atom in bound))
    widths = None if edges is None else np.diff(edges)
    strides: tuple[int, ...]
    if choice is None and all(isinstance(v, float) for v in bound[0].params.values()):
        tall = 1 if widths is None or definitions[0].table.elementwise else widths.max(initial=1)
        params = np.array(list(bound[0].params.values()) * int(tall) or [0.0])
        labels, starts, strides = _FIRST, _FIRST, (0,)
    elif (
        choice is None
        and size > 1
        and all(isinstance(v, float) or len(v) == size for v in bound[0].params.values())
    ):
        strides, labels = (len(bound[0].params),), _FIRST
        params = np.empty(size * strides[0])
        for j, value in enumerate(bound[0].params.values()):
            params[j :: strides[0]] = value
        starts = strides[0] * (np.arange(size) if edges is None else edges[:-1])
    else:
        sizes = np.ones(size, np.int64) if widths is None else widths
        choice = np.zeros(len(sizes), np.int64) if choice is None else choice
        position = {definition: k for k, definition in enumerate(definitions)}
        labels = np.array([position[atom._definition] for atom in bound], np.int64)[choice]
        strides = tuple(len(definition.defaults) for definition in definitions)
        params, starts = _per_entry(bound, choice, sizes, np.array(strides)[labels])

    split = [definition.table.elementwise for definition in definitions]
    if edges is not None and widths is not None and any(split):
        counts = np.where(np.array(split)[labels], widths, 1)
        within = _ranks(counts)
        edges = np.append(np.repeat(edges[:-1], counts) + within, size)
        labels, starts = (v if len(v) == 1 else v.repeat(counts) for v in (labels, starts))
        weight, scale = (v if len(v) == 1 else v.repeat(counts) for v in (weight, scale))
        if any(strides):
            starts = starts + within * np.array(strides)[labels]
    if all(split):
        edges = None
    elif edges is None:
        edges = np.arange(size + 1)

    traits = frozenset.intersection(*(definition.traits for definition in definitions))
    tables = tuple(definition.table for definition in definitions)
    labels = _FIRST if len(tables) == 1 else labels
    atom_set = AtomSet(tables, strides, params, traits)
    terms = Terms(atom_set, size, edges, labels, starts, weight, scale, shift)
    # Scalar parameters were checked when they were bound, but not against the blocks.
    if (any(strides) or edges is not None) and (fault := terms.fault()):
        raise ValueError(fault)
    return terms


def bare(table: Table, params: Floats, size: int, edges: Indices | None = None) -> Terms:
    """One atom without weights, scales or shifts. `params` has a row for each entry, or one that
    the entries of an elementwise atom share."""
    stride = 0 if len(params) == 1 else params.shape[1]
    atoms = AtomSet((table,), (stride,), np.append(params, 0.0), table.traits)
    starts = stride * (np.arange(size) if edges is None else edges[:-1]) if stride else _FIRST
    return Terms(atoms, size, edges, _FIRST, starts, _ONE, _ONE, 0 * _ONE)


def by_atom(terms: Terms) -> Iterator[tuple[int, Indices]]:
    """The label of each atom that is in use, with its pieces."""
    if len(terms.labels) == 1:
        yield int(terms.labels[0]), np.arange(terms.count)
        return
    for label in range(len(terms.atoms.tables)):
        if len(pieces := np.flatnonzero(terms.labels == label)):
            yield label, pieces


def parameters(terms: Terms, label: int, pieces: Indices) -> Floats:
    """A row for each of these entries of one elementwise atom, or one row that they share."""
    stride, atoms = terms.atoms.strides[label], terms.atoms
    starts = (
        terms.starts if len(terms.starts) == 1 else terms.starts[pieces if stride else pieces[:1]]
    )
    return atoms.params.take(starts[:, None] + np.arange(atoms.tables[label].width))


def representative_rows(params: Floats) -> Indices:
    """Those with an extreme value of a parameter, and a few from all over."""
    spread = np.linspace(0, len(params) - 1, params.shape[1] + _SAMPLED_ROWS).astype(np.int64)
    return np.unique(np.concatenate([spread, params.argmin(axis=0), params.argmax(axis=0)]))


def with_atom(terms: Terms, pieces: Indices, table: Table, params: Floats) -> Terms:
    """The terms with another elementwise atom for these pieces, with `params` as in `bare`."""
    own = bare(table, params, len(pieces))
    if len(pieces) == terms.count:
        return own.replace(terms.weight, terms.scale, terms.shift)
    old = terms.atoms
    labels, starts = (np.broadcast_to(v, terms.count).copy() for v in (terms.labels, terms.starts))
    labels[pieces], starts[pieces] = len(old.tables), len(old.params) + own.starts
    used = np.bincount(labels) > 0
    tables = tuple(compress((*old.tables, table), used))
    strides = tuple(compress(old.strides + own.atoms.strides, used))
    traits = frozenset.intersection(*(table.traits for table in tables))
    atoms = AtomSet(tables, strides, np.append(old.params, own.atoms.params), traits)
    factors = terms.weight, terms.scale, terms.shift
    return Terms(atoms, terms.size, terms.edges, (used.cumsum() - 1)[labels], starts, *factors)


def joined(first: Terms, second: Terms) -> Terms:
    """The terms of two vectors, as terms of the one that they make in a row."""
    a, b = first.atoms, second.atoms
    params = np.concatenate([a.params, b.params])
    atoms = AtomSet(a.tables + b.tables, a.strides + b.strides, params, a.traits & b.traits)
    edges = None
    if first.edges is not None or second.edges is not None:
        head, tail = (
            np.arange(t.size + 1) if t.edges is None else t.edges for t in (first, second)
        )
        edges = np.concatenate([head[:-1], first.size + tail])
    counts, sizes = (first.count, second.count), (first.size, second.size)
    return Terms(
        atoms,
        sum(sizes),
        edges,
        _in_a_row(first.labels, second.labels + len(a.tables), counts),
        _in_a_row(first.starts, second.starts + len(a.params), counts),
        _in_a_row(first.weight, second.weight, counts),
        _in_a_row(first.scale, second.scale, counts),
        _in_a_row(first.shift, second.shift, sizes),
    )


def under_epigraph(terms: Terms) -> Terms:
    """The terms, of weight 1, of the z in blocks (t, z) that all have one epigraph."""
    assert terms.edges is not None
    table = inner_table(terms.atoms.tables[terms.labels[0]])
    assert table is not None
    heads, count = terms.edges[:-1], table.width
    tails = np.delete(np.arange(terms.size), heads)
    firsts = terms.repeat(terms.starts - (count + 1) * heads)[tails] + (count + 1) * tails + 1
    params = terms.atoms.params[firsts[:, None] + np.arange(count)]
    edges = None if table.elementwise else terms.edges - np.arange(terms.count + 1)
    shift = (terms.shift + np.zeros(terms.size))[tails]
    return bare(table, params, len(tails), edges).replace(shift=shift)


def _in_a_row(head: _Vector, tail: _Vector, lengths: tuple[int, int]) -> _Vector:
    """Either may hold one shared value."""
    return np.concatenate([np.broadcast_to(head, lengths[0]), np.broadcast_to(tail, lengths[1])])


def _ranks(sizes: Indices) -> Indices:
    """Each entry's place within its block."""
    ranks: Indices = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def _per_entry(
    atoms: Sequence[Bound], choice: Indices, sizes: Indices, strides: Indices
) -> tuple[Floats, Indices]:
    """The parameters of every entry in order, and where those of each block start."""
    lengths = sizes * strides
    starts = np.cumsum(lengths) - lengths
    params = np.zeros(max(1, int(lengths.sum())))
    order = np.argsort(choice, kind="stable")
    bounds = np.searchsorted(choice[order], np.arange(len(atoms) + 1))
    for k, atom in enumerate(atoms):
        if not atom.params:
            continue
        blocks = order[bounds[k] : bounds[k + 1]]
        own = sizes[blocks]
        total = int(own.sum())
        within = _ranks(own)
        slots = np.repeat(starts[blocks], own) + within * len(atom.params)
        for j, (name, value) in enumerate(atom.params.items()):
            if isinstance(value, float) or len(value) == total:
                params[slots + j] = value
            elif (own == len(value)).all():
                params[slots + j] = value[within]
            else:
                raise ValueError(
                    f"{name} of {atom._definition.table.name} has {len(value)} values, "
                    f"but the atom covers {total} entries in {len(blocks)} blocks"
                )
    return params, starts
