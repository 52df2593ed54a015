"""One of the three sums of atoms, f, g or h, with the arguments that belong to it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cdframe.atoms._layout import lay_out
from cdframe.atoms._terms import Terms
from cdframe.base._types import Indices
from cdframe.model._choice import Choice, read_choice
from cdframe.model._matrices import identity, read_matrix
from cdframe.model._vectors import (
    ONE,
    ZERO,
    Extent,
    as_array,
    read_edges,
    read_scale,
    read_values,
    read_weights,
    require_length,
    scale_per_block,
)
from cdframe.objective._parts import Mapped


class Names(NamedTuple):
    """What the arguments of a sum are called."""

    atom: str
    weight: str
    matrix: str
    shift: str
    edges: str


F = Names("f", "cf", "Af", "bf", "blocks_f")
G = Names("g", "cg", "Dg", "bg", "blocks")
H = Names("h", "ch", "Ah", "bh", "blocks_h")

_NO_ATOM = Choice((), None, None)


class Sum:
    """The arguments of a sum, each valid alone. `terms` checks them against each other."""

    def __init__(self, names: Names, given: Mapping[str, Any]) -> None:
        self.names = names
        atom, matrix = given[names.atom], given[names.matrix]
        self.choice = None if atom is None else read_choice(names.atom, atom)
        self.weight = read_weights(names.weight, given[names.weight])
        self.shift = read_values(names.shift, given[names.shift])
        self.edges = read_edges(names.edges, given[names.edges])
        self.operand = None if names is G or matrix is None else read_matrix(names.matrix, matrix)
        self.scale, self._scale_was_matrix = read_scale(matrix if names is G else None)

    def arguments(self) -> Iterator[tuple[str, Any]]:
        """The normalised ones, with their names."""
        values = self.choice, self.weight, self.operand or self.scale, self.shift, self.edges
        return zip(self.names, values, strict=True)

    def size_clues(self) -> Iterator[Extent]:
        """What the arguments say about the number of entries, the most reliable first."""
        names, choice = self.names, self.choice or _NO_ATOM
        if self.edges is not None:
            yield Extent(int(self.edges[-1]), f"{names.edges} ends at {self.edges[-1]}")
            return
        vectors = (names.shift, self.shift), (names.weight, self.weight), (names.matrix, self.scale)
        for name, values in vectors:
            if isinstance(values, np.ndarray):
                yield Extent(len(values), f"{name} has shape {values.shape}")
        if choice.length is not None:
            yield Extent(choice.length, f"{names.atom} has length {choice.length}")
        for atom in choice.atoms:
            for key, value in atom.params.items():
                if isinstance(value, np.ndarray) and len(value) > 1:
                    yield Extent(len(value), f"{key} in {names.atom} has shape {value.shape}")

    def rows(self, variables: Extent) -> Extent:
        """The number of entries that the atoms are applied to."""
        if self.operand is None:
            return variables
        shape = self.operand.matrix.shape
        rows = Extent(shape[0], f"{self.names.matrix} has shape {shape}")
        if shape[1] != variables.size:
            raise ValueError(
                f"{rows.origin}, but must have shape {(shape[0], variables.size)}, "
                f"because {variables.origin}"
            )
        return rows

    def mapped(self, rows: Extent) -> Mapped | None:
        """The sum as f or h; None if it has no terms."""
        terms = self.terms(rows)
        if not rows.size:
            return None
        return Mapped(self.operand.matrix if self.operand else identity(rows.size), terms)

    def terms(self, rows: Extent) -> Terms:
        names, choice = self.names, self.choice or _NO_ATOM
        blocks = self._blocks(rows)
        if choice.length is not None and choice.length != blocks.size:
            raise ValueError(
                f"{names.atom} has length {choice.length}, but must be a single atom or have "
                f"length {blocks.size}, one per block, because {blocks.origin}"
            )
        edges = self.wide_edges()
        scale = self.scale
        if self._scale_was_matrix and isinstance(scale, np.ndarray) and len(scale) != blocks.size:
            if edges is None or len(scale) != rows.size:
                sizes = " or ".join(str((n, n)) for n in sorted({blocks.size, rows.size}))
                raise ValueError(
                    f"Dg has shape {scale.shape * 2}, but must have shape {sizes}, "
                    f"because {blocks.origin}"
                )
            self.scale = scale_per_block(scale, edges)
        require_length(names.matrix, self.scale, blocks)
        require_length(names.weight, self.weight, blocks)
        require_length(names.shift, self.shift, rows)
        for atom in choice.atoms if self.edges is None and rows.size > 1 else ():
            if not atom.elementwise and choice.length is None:
                raise ValueError(
                    f"{names.atom} has the block atom {atom.name!r}, which needs {names.edges}: "
                    f"pass {names.edges}=[0, {rows.size}] for one block, or the edges of several"
                )
            if not atom.elementwise:  # the sequence of atoms has said that each entry is a block
                self.edges = np.arange(rows.size + 1)
        factors = as_array(self.weight, ONE), as_array(self.scale, ONE), as_array(self.shift, ZERO)
        try:
            return lay_out(choice.atoms, choice.picks, edges, rows.size, *factors)
        except ValueError as error:
            raise ValueError(f"{names.atom}: {error}") from None

    def wide_edges(self) -> Indices | None:
        """The edges, or None if every block is one entry."""
        edges = self.edges
        return None if edges is None or len(edges) - 1 == edges[-1] else edges

    def _blocks(self, rows: Extent) -> Extent:
        if self.edges is None:
            return rows
        name, count = self.names.edges, len(self.edges) - 1
        if self.edges[-1] != rows.size:
            raise ValueError(
                f"{name} ends at {self.edges[-1]}, but must rise from 0 to {rows.size}, "
                f"because {rows.origin}"
            )
        return Extent(count, f"{name} has {count + 1} edges")


def read_sum(names: Names, given: Mapping[str, Any]) -> Sum | None:
    """Return the sum, or None if its atom is absent."""
    if given[names.atom] is not None:
        return Sum(names, given)
    for name in names:
        # The blocks of x are also the units of coordinate descent, so they need no g.
        if given[name] is not None and name != G.edges:
            raise ValueError(
                f"{name} is given without {names.atom}: pass the atom that it belongs to "
                f"as {names.atom}, or leave {name} out"
            )
    return None
