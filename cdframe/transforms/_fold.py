"""Bounds and penalties on single variables, moved from h into the prox of g."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from cdframe.atoms._layout import by_atom, joined, parameters, with_atom
from cdframe.atoms._sum import address_of, sum_table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.hints._task import Task
from cdframe.objective._parts import Parts
from cdframe.objective._shape import FAR, domain, origin
from cdframe.transforms._transform import Transform

_HEAD, _TERM = 2, 5  # parameters of the atom of a sum: the bounds, and those of each term
_AT_BOUND = 1e-12  # relative
# The conjugate's prox gives the nearest subgradient if its step is this many times slope / x.
_LONG_STEP = 1e7


class Fold(Transform):
    name = "fold"
    reason = "each row of h has one variable, so its bounds and penalties join g"
    exact = True

    @classmethod
    def of(cls, task: Task) -> Self | None:
        g, h = task.parts.g, task.parts.h
        if h is None or h.terms.edges is not None or g.edges is not None:
            return None
        matrix, rows = h.matrix, h.terms.size
        if matrix.nnz > matrix.room or (matrix.sparse and matrix.nnz != rows):
            return None
        if not matrix.sparse and np.count_nonzero(matrix.rmatvec(np.eye(1, rows)[0])) != 1:
            return None
        entries = sp.csr_array(matrix.data, dtype=np.float64)
        if (np.diff(entries.indptr) != 1).any() or not entries.data.all():
            return None
        fold = cls(task.parts, entries.indices.astype(np.int64), entries.data)
        if (fold._lower > fold._upper).any() or fold._crowded:
            return None
        fold.parts = replace(task.parts, g=fold._folded(), h=None)
        return fold

    def __init__(self, parts: Parts, columns: Indices, factors: Floats) -> None:
        """Each row of h is its factor times the variable in its column."""
        assert parts.h is not None
        h, self._given, self._columns, self._factors = parts.h.terms, parts, columns, factors
        self._rows = h.replace(scale=h.scale * factors)
        self._row_ends, self._g_ends = domain(self._rows), domain(parts.g)
        self._lower, self._upper = (end.copy() for end in self._g_ends)
        np.maximum.at(self._lower, columns, self._row_ends[0])
        np.minimum.at(self._upper, columns, self._row_ends[1])
        self._penalties = np.flatnonzero(_costs(h))
        self._crowded = np.bincount(columns[self._penalties], minlength=1).max() > 1

    def _folded(self) -> Terms:
        """g, with the atom of a sum for each variable that has a row."""
        g, both = self._given.g, joined(self._given.g, self._rows)
        variables = np.flatnonzero(np.bincount(self._columns))
        second = np.full(g.size, -1)
        second[self._columns[self._penalties]] = g.size + self._penalties
        first = np.where(_costs(g), np.arange(g.size), -1)
        most = max(table.width for table in both.atoms.tables)
        params = np.zeros((len(variables), _HEAD + 2 * (_TERM + most)))
        params[:, 0], params[:, 1] = self._lower[variables], self._upper[variables]
        for k, pieces in enumerate((first[variables], second[variables])):
            present, head = np.flatnonzero(pieces >= 0), _HEAD + k * _TERM
            terms, place = both.take(pieces[present]), _HEAD + 2 * _TERM + k * most
            for label, own in by_atom(terms) if len(present) else ():
                part, table, rows = terms.take(own), terms.atoms.tables[label], present[own]
                fields = address_of(table), part.weight, part.scale, part.shift, place
                params[rows, head : head + _TERM] = np.column_stack(np.broadcast_arrays(*fields))
                params[rows, place : place + table.width] = parameters(terms, label, own)
        factors = []
        for factor, plain in ((g.weight, 1.0), (g.scale, 1.0), (g.shift, 0.0)):
            factors.append(factor + np.zeros(g.size))
            factors[-1][variables] = plain
        g = g.replace(*(v[:1] if (v == v[0]).all() else v for v in factors))
        table = sum_table(both.atoms.tables, params.shape[1])
        return with_atom(g, variables, table, params[:1] if (params == params[0]).all() else params)

    def at_weight(self, factor: float) -> Self | None:
        if len(self._penalties):
            return None
        fold, g = copy(self), self._given.g
        fold._given = replace(self._given, g=g.replace(weight=factor * g.weight))
        return fold

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The pull on each variable is shared between its two terms, and a bound takes the rest."""
        columns, g, y = self._columns, self._given.g, np.zeros(len(self._columns))
        at_lower, at_upper = _at_ends(x[columns], self._row_ends)
        if not (len(self._penalties) or at_lower.any() or at_upper.any()):
            return x, y
        pull, held = -self._given.smooth_gradient(x), columns[self._penalties]
        of_g, of_h, rows = np.zeros(len(x)), np.zeros(len(x)), self._rows.take(self._penalties)
        of_h[held] = _subgradient(rows, x[held], pull[held])
        if len(pulled := np.flatnonzero(_costs(g) | np.logical_or(*_at_ends(x, self._g_ends)))):
            g = g.take(pulled)  # each term takes what the other one leaves
            of_g[pulled] = _subgradient(g, x[pulled], (pull - of_h)[pulled])
            of_h[held] = _subgradient(rows, x[held], (pull - of_g)[held])
            of_g[pulled] = _subgradient(g, x[pulled], (pull - of_h)[pulled])
        y[self._penalties], rest = of_h[held], (pull - of_g - of_h)[columns]
        active = np.flatnonzero(np.where(rest < 0, at_lower, at_upper))
        active = active[np.unique(columns[active], return_index=True)[1]]
        y[active] += rest[active]
        return x, y / self._factors


def _at_ends(x: Floats, ends: tuple[Floats, Floats]) -> list[Mask]:
    return [np.abs(x - end) <= _AT_BOUND * np.abs(x) for end in ends]


def _costs(terms: Terms) -> Mask:
    """Mark the terms that are more than a bound."""
    weights = np.broadcast_to(terms.weight, terms.count)
    return (weights > 0) & ~terms.per_piece(terms.atoms.having("indicator"))


def _subgradient(terms: Terms, x: Floats, target: Floats) -> Floats:
    """The subgradient at x that is nearest to the target. The first prox finds its size."""
    size = np.maximum(np.abs(x) + np.abs(origin(terms)), 1 / FAR)
    slope = np.abs(terms.weight * terms.scale)
    for _ in range(2):
        steps = _LONG_STEP * np.maximum(np.abs(target) + slope, 1 / FAR) / size
        target = terms.prox(target + steps * x, steps, conjugate=True)
        slope = 0 * slope
    return target
