"""Turn placed terms into the arguments of a Problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._definition import Definition
from cdframe.base._types import Indices
from cdframe.model._choice import Choice
from cdframe.model._sums import F, G, Names
from cdframe.model.expressions._facts import has, is_uniform, square_factor
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, all_of, in_a_row, pick, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._placement import Claim
from cdframe.model.expressions._term import Term

Stack = Callable[[Sequence[Form], Order], Any]
_Sorting = Indices | slice
_AS_GIVEN = slice(None)
_EXTREME = 1e50  # beyond this a factor stays on its matrix, since its square might overflow


def mapped_arguments(
    names: Names, terms: Sequence[Term], order: Order, stack: Stack
) -> dict[str, Any]:
    """The arguments of f or h."""
    if len(terms) == 1 and names is F:
        terms = [_unscaled(terms[0])]
    return _arguments(names, terms, stack([term.form for term in terms], order)) if terms else {}


def separable_arguments(claims: Sequence[Claim], moved: Indices) -> dict[str, Any]:
    """The arguments of g, once each entry has `moved` to its place."""
    if not claims:
        return {}
    entries = _sorting(moved[np.concatenate([claim.at for claim in claims])])
    blocks = _sorting(moved[np.concatenate([at[term.starts()] for term, at, _ in claims])])
    scales = in_a_row((pick(scale, term.starts()), term.blocks) for term, _, scale in claims)
    terms = [claim.term for claim in claims]
    return _arguments(G, terms, _unless(1, pick(scales, blocks)), blocks, entries)


def _arguments(
    names: Names,
    terms: Sequence[Term],
    matrix: Any,
    blocks: _Sorting = _AS_GIVEN,
    entries: _Sorting = _AS_GIVEN,
) -> dict[str, Any]:
    weights = pick(in_a_row((term.weight, term.blocks) for term in terms), blocks)
    offsets = pick(in_a_row((term.form.offset, term.form.size) for term in terms), entries)
    edges = None
    if not all(term.atom.elementwise and term.blocks == term.form.size for term in terms):
        edges = np.append(0, np.concatenate([term.sizes() for term in terms])[blocks].cumsum())
    atoms, shifts = _atoms(terms, blocks, entries), _unless(0, 0.0 - offsets)
    return dict(zip(names, (atoms, _unless(1, weights), matrix, shifts, edges), strict=True))


def _sorting(places: Indices) -> _Sorting:
    return _AS_GIVEN if (places[1:] > places[:-1]).all() else np.argsort(places, kind="stable")


def _unless(default: float, values: Numbers) -> Numbers | None:
    return None if isinstance(values, float) and values == default else values


def _unscaled(term: Term) -> Term:
    """Move a factor on the matrix, as in b - A @ x, into the weight, to save a copy."""
    piece, form = term.form.pieces[0] if term.form.pieces else None, term.form
    if piece is None or len(form.pieces) > 1 or piece.matrix is None:
        return term
    scale, size = piece.scale, np.abs(piece.scale)
    if isinstance(scale, float) and size == 1 and has(term.atom, "radial"):
        return term._replace(form=form.scaled(scale))
    moderate = all_of((size > 1 / _EXTREME) & (size < _EXTREME))
    if term.widths is None and moderate and square_factor(term.atom):
        form = Form(form.size, (piece._replace(scale=1.0),), form.offset / scale)
        return Term(term.atom, form, term.weight * scale * scale)
    return term


def _atoms(terms: Sequence[Term], blocks: _Sorting, entries: _Sorting) -> Any:
    """The atom of each block. Terms of one definition share one, with parameters per entry."""
    labels: dict[Definition, int] = {}
    own = [labels.setdefault(term.atom._definition, len(labels)) for term in terms]
    atoms = []
    for label in range(len(labels)):
        kin = [term.atom for term, k in zip(terms, own, strict=True) if k == label]
        atom: Atom = kin[0]
        if atom._given() and not (is_uniform(atom) and all(other is atom for other in kin)):
            mine = np.repeat(own, [term.form.size for term in terms])[entries] == label
            params = {}
            for name in atom._given():
                values = in_a_row((t.atom.params.get(name, 0.0), t.form.size) for t in terms)
                params[name] = shrunk(pick(pick(values, entries), mine))
            atom = atom(**params)
        atoms.append(atom)
    if len(atoms) == 1:
        return atoms[0]
    picks = np.repeat(own, [term.blocks for term in terms])[blocks]
    return Choice(tuple(atoms), picks, len(picks))
