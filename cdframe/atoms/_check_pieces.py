"""Many pieces of one atom, each with its own parameters, for the check that a solve makes.

A vector has a number for each entry or for each piece. A matrix holds several such vectors as rows.
NaN stands for "no verdict": no comparison with it is true.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cdframe.atoms._check_call import OVERFLOW, apply, call
from cdframe.atoms._check_cases import reporting
from cdframe.atoms._check_probe import NO_DIGITS, refute, roundoff
from cdframe.atoms._epigraph import inner_table
from cdframe.atoms._layout import AtomSet, ranks
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.runtime._deadline import leave_if_late
from cdframe.runtime._forks import cached_property

_FIRST, _ONE, _ZERO = np.zeros(1, np.int64), np.ones(1), np.zeros(1)
_Scalar = TypeVar("_Scalar", bound=np.generic)
_EXAMINED = 64  # entries, among the suspects of one inequality


class Use(NamedTuple):
    """A result of the atom that enters an inequality, with this factor."""

    operation: str
    x: Floats
    factor: Floats | float = 1.0
    second: Floats | None = None


class Pieces:
    """`params` has a row for each entry. `widths` is None for an elementwise atom."""

    def __init__(self, table: Table, params: Floats, widths: Indices | None) -> None:
        self.table, self.params, self.widths = table, params, widths
        self.size = len(params)
        self.count = self.size if widths is None else len(widths)
        self.edges = np.arange(self.size + 1) if widths is None else np.append(0, widths.cumsum())

    @classmethod
    def untrusted(cls, terms: Terms, v: Floats) -> Iterator[tuple[Pieces, Floats]]:
        """Those of each atom that is not built in, with their arguments where the terms have v."""
        z = terms.repeat(terms.scale + np.zeros(terms.count)) * v - terms.shift
        for label, table in enumerate(terms.atoms.tables):
            chosen = np.broadcast_to((terms.labels == label) & (terms.weight > 0), terms.count)
            if table.trusted or not chosen.any():
                continue
            pieces = None if chosen.all() else np.flatnonzero(chosen)
            own = terms if pieces is None else terms.take(pieces)
            found = cls._of(table, own, terms.atoms.strides[label])
            yield found._unwrapped(z if pieces is None else z[terms.entries(pieces)])

    @classmethod
    def _of(cls, table: Table, terms: Terms, stride: int) -> Pieces:
        widths = None if table.elementwise or terms.edges is None else np.diff(terms.edges)
        firsts = terms.starts
        if widths is not None and stride:
            firsts = np.broadcast_to(firsts, terms.count).repeat(widths) + stride * ranks(widths)
        params = terms.atoms.params[firsts[:, None] + np.arange(len(table.defaults))]
        return cls(table, np.broadcast_to(params, (terms.size, params.shape[1])), widths)

    def _unwrapped(self, z: Floats) -> tuple[Pieces, Floats]:
        """For an epigraph, those of its atom: all entries and parameters but the first."""
        if (inner := inner_table(self.table)) is None or self.widths is None:
            return self, z
        tails, widths = np.flatnonzero(ranks(self.widths)), self.widths - 1
        return Pieces(inner, self.params[tails, 1:], None if inner.elementwise else widths), z[
            tails
        ]

    def entries(self, pieces: Indices) -> Indices:
        if self.widths is None:
            return pieces
        return self.edges[pieces].repeat(self.widths[pieces]) + ranks(self.widths[pieces])

    def take(self, pieces: Indices) -> Pieces:
        widths = None if self.widths is None else self.widths[pieces]
        return Pieces(self.table, self.params[self.entries(pieces)], widths)

    def part(self, first: int, end: int) -> tuple[Pieces, slice]:
        """Successive pieces, and their entries."""
        entries = slice(self.edges[first], self.edges[min(end, self.count)])
        widths = None if self.widths is None else self.widths[first:end]
        return Pieces(self.table, self.params[entries], widths), entries

    @cached_property
    def terms(self) -> Terms:
        """Their sum, which forgives rounding at the edge of the domain as the solver does."""
        table, stride = self.table, self.params.shape[1]
        atoms = AtomSet((table,), (stride,), np.append(self.params, _ZERO), table.traits)
        edges = None if self.widths is None else self.edges
        return Terms(atoms, self.size, edges, _FIRST, stride * self.edges[:-1], _ONE, _ONE, _ZERO)

    def __call__(self, operation: str, x: Floats, second: Floats | None = None) -> Floats:
        leave_if_late()
        return apply(self.table, self.terms, operation, x, second)

    def dot(self, a: Floats, b: Floats) -> Floats:
        return a * b if self.widths is None else np.add.reduceat(a * b, self.edges[:-1], axis=-1)

    def norm(self, a: Floats) -> Floats:
        return np.abs(a) if self.widths is None else np.sqrt(self.dot(a, a))

    def spread(self, values: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """Give each entry the value of its piece."""
        return values if self.widths is None else values.repeat(self.widths, axis=-1)

    def root_mean_square(self, a: Floats) -> Floats:
        """For each entry, that of its piece."""
        return self.spread(self.norm(a) / (1 if self.widths is None else np.sqrt(self.widths)))

    def deny(self, excess: Floats, uses: Sequence[Use], text: str, **shown: Floats) -> None:
        """Raise `AtomError` if any excess is positive, and the arithmetic of the `uses` is not to
        blame. `text` is filled in from that place of each of `shown`."""
        if not (excess > 0).any():
            return
        rows, pieces = np.nonzero(np.atleast_2d(excess > 0))
        width = int(self.edges[pieces[0] + 1] - self.edges[pieces[0]])
        alike = np.flatnonzero(self.edges[pieces + 1] - self.edges[pieces] == width)
        chosen = alike[:: -(-len(alike) // max(1, _EXAMINED // width))]
        rows, pieces = rows[chosen, None], pieces[chosen, None]
        entries = self.edges[pieces] + np.arange(width)

        def at(array: Floats) -> Floats:
            places = entries if array.shape[-1] == self.size else pieces
            return array[places] if array.ndim == 1 else array[rows % len(array), places]

        params, left = self.params[entries], at(excess)[:, 0]
        for operation, x, factor, second in uses:
            scale = at(factor)[:, 0] if isinstance(factor, np.ndarray) else factor
            other = None if second is None else at(second)
            left = left - self._doubt(operation, params, at(x), other) * scale
        for k in np.flatnonzero(left > 0)[:1]:
            with reporting(self.table, params[k]):
                refute([1], params[k], text, **{n: at(v)[k : k + 1] for n, v in shown.items()})

    def _doubt(self, operation: str, params: Floats, x: Floats, second: Floats | None) -> Floats:
        """How far off the result at each row may be. After an overflow, that is NaN."""
        out, flags = call(self.table, operation, params, x, second)
        lost = np.where(np.isfinite(out).all(1), flags & OVERFLOW, flags) != 0
        doubt = (
            np.zeros(len(x)) if second is not None else roundoff(self.table, operation, params, x)
        )
        if "gradient" not in self.table.operations:  # a test of membership depends on rounding too
            doubt[doubt >= NO_DIGITS] = 0
        return np.where(lost, np.nan, doubt)
