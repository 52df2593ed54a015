"""An atom applied to an affine form."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats, Indices, Mask
from cdframe.model._vectors import read_edges
from cdframe.model.expressions._constants import Shape, aligned, read_constant
from cdframe.model.expressions._dual import Dual
from cdframe.model.expressions._facts import is_uniform
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, pick


class Term(NamedTuple):
    """The sum over blocks of weight * atom(block of form)."""

    atom: Atom  # each parameter is a scalar, or has one value per entry
    form: Form
    weight: Numbers = 1.0
    widths: Indices | None = None  # of the blocks; None if each is one entry
    dual: Dual | None = None  # if it stands for a constraint

    @property
    def blocks(self) -> int:
        return self.form.size if self.widths is None else len(self.widths)

    def sizes(self) -> Indices:
        return np.ones(self.form.size, np.int64) if self.widths is None else self.widths

    def starts(self) -> Indices:
        if self.widths is None:
            return np.arange(self.form.size)
        starts: Indices = np.cumsum(self.widths) - self.widths
        return starts

    def entry_weights(self) -> Floats:
        return np.full(self.blocks, self.weight).repeat(self.sizes())

    def slope(self) -> Floats:
        """That of a linear term, in each entry."""
        return self.atom.gradient(np.zeros(self.form.size)) * self.entry_weights()

    def whole_blocks(self, entries: Mask) -> Mask:
        """Mark the blocks in which every entry is marked."""
        return entries if self.widths is None else np.logical_and.reduceat(entries, self.starts())

    def take(self, blocks: Mask) -> Term:
        if blocks.all():
            return self
        rows = np.flatnonzero(np.repeat(blocks, self.sizes()))
        atom = self.atom
        if not is_uniform(atom):
            atom = atom(**{name: pick(value, rows) for name, value in atom._given().items()})
        widths = None if self.widths is None else self.widths[blocks]
        dual = self.dual and self.dual.rows(rows)
        return Term(atom, self.form.rows(rows), pick(self.weight, blocks), widths, dual)


def read_term(atom: Atom, form: Form, shape: Shape, keywords: Mapping[str, Any]) -> Term:
    """The term that `atom(expression, **keywords)` stands for."""
    params = dict(keywords)
    edges = read_edges("blocks", params.pop("blocks", None))
    if edges is not None and edges[-1] != form.size:
        raise ValueError(
            f"blocks ends at {edges[-1]}, but must rise from 0 to {form.size}, "
            f"because the expression has shape {shape}"
        )
    widths = None if edges is None else np.diff(edges)
    if widths is None and not atom.elementwise:
        widths = np.array([form.size], np.int64)
    for name, value in {**atom._given(), **params}.items():
        if not isinstance(value, float):
            params[name] = _per_entry(name, value, shape, form.size, widths)
    atom = atom(**params) if params else atom
    if missing := [k for k, v in atom.params.items() if isinstance(v, float) and math.isnan(v)]:
        raise ValueError(f"{atom.name} needs a value for {missing[0]}")
    if not (atom.smooth or atom.proximable):
        raise ValueError(atom._why_not_smooth())
    return Term(atom, form, 1.0, widths)


def _per_entry(name: str, value: Any, shape: Shape, size: int, widths: Indices | None) -> Any:
    array = aligned(read_constant(name, value, allow_infinite=True), shape)
    if array.size == 1:
        return array.item()
    if array.shape in ((size,), shape):
        return array
    if widths is not None and array.ndim == 1 and (widths == len(array)).all():
        return np.tile(array, len(widths))
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but the expression has shape {shape}"
        ) from None
