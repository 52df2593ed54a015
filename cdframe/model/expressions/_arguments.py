"""Turn placed terms into the arguments of a Problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._definition import Definition
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Floats, Indices
from cdframe.model._choice import Choice
from cdframe.model._sums import G, Names
from cdframe.model.expressions._facts import has, is_uniform, square_factor
from cdframe.model.expressions._form import Form
from cdframe.model.expressions._numbers import Numbers, in_a_row, pick, shrunk
from cdframe.model.expressions._order import Order
from cdframe.model.expressions._piece import Piece, Unknown
from cdframe.model.expressions._term import Term

Stack = Callable[[Sequence[Form], Order], Any]


def mapped_arguments(
    names: Names, terms: Sequence[Term], order: Order, stack: Stack
) -> dict[str, Any]:
    """The arguments of f or h."""
    if not terms:
        return {}
    if len(terms) == 1 and names.atom == "f":
        terms = [_unscaled(terms[0])]
    sizes = np.concatenate([term.sizes() for term in terms])
    return {
        names.atom: _atoms(terms, slice(None), slice(None)),
        names.weight: _unless(1, in_a_row((t.weight, t.blocks) for t in terms)),
        names.matrix: stack([term.form for term in terms], order),
        names.shift: _unless(0, 0.0 - in_a_row((t.form.offset, t.form.size) for t in terms)),
        names.edges: _edges(terms, sizes),
    }


def separable_arguments(terms: Sequence[Term], order: Order) -> dict[str, Any]:
    """The arguments of g, once `order` has gathered its blocks."""
    if not terms:
        return {}
    places = [order.of(term.form.pieces[0]) for term in terms]
    free = np.ones(order.size, np.bool_)
    free[np.concatenate(places)] = False
    if free.any():
        places.append(np.flatnonzero(free))
        terms = [*terms, _filler(terms, places[-1])]
    entries = _sorting(np.concatenate(places))
    firsts = [at[term.starts()] for at, term in zip(places, terms, strict=True)]
    blocks = _sorting(np.concatenate(firsts))
    scales = ((pick(t.form.pieces[0].scale, t.starts()), t.blocks) for t in terms)
    return {
        G.atom: _atoms(terms, blocks, entries),
        G.weight: _unless(1, in_a_row((t.weight, t.blocks) for t in terms)[blocks]),
        G.matrix: _unless(1, in_a_row(scales)[blocks]),
        G.shift: _unless(0, 0.0 - in_a_row((t.form.offset, t.form.size) for t in terms)[entries]),
        G.edges: _edges(terms, np.concatenate([term.sizes() for term in terms])[blocks]),
    }


def _sorting(places: Indices) -> Indices | slice:
    return slice(None) if (places[1:] > places[:-1]).all() else np.argsort(places, kind="stable")


def _filler(terms: Sequence[Term], places: Indices) -> Term:
    """A term that costs nothing. One atom for all of g is fastest, so it tries to keep to that."""
    form, atom = Form(len(places), (Piece(Unknown(0, "", 0), places),)), terms[0].atom
    if has(atom, "finite") and atom.elementwise and is_uniform(atom):
        return Term(atom, form, 0.0)
    box = find_atom("box")
    return Term(box if atom._definition is box._definition else find_atom("zero"), form, 0.0)


def _unscaled(term: Term) -> Term:
    """Move a factor on the matrix, as in b - A @ x, into the weight, to save a copy."""
    piece, form = term.form.pieces[0] if term.form.pieces else None, term.form
    if piece is None or len(form.pieces) > 1 or piece.matrix is None:
        return term
    scale, size = piece.scale, np.abs(piece.scale)
    if np.all(size == 1) and isinstance(scale, float) and has(term.atom, "radial"):
        return term._replace(form=form.scaled(scale))
    if term.widths is None and square_factor(term.atom) and np.all((size > 1e-50) & (size < 1e50)):
        form = Form(form.size, (piece._replace(scale=1.0),), form.offset / scale)
        return Term(term.atom, form, term.weight * scale * scale)
    return term


def _atoms(terms: Sequence[Term], blocks: Indices | slice, entries: Indices | slice) -> Any:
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
                params[name] = shrunk(values[entries][mine])
            atom = atom(**params)
        atoms.append(atom)
    if len(atoms) == 1:
        return atoms[0]
    picks = np.repeat(own, [term.blocks for term in terms])[blocks]
    return Choice(tuple(atoms), picks, len(picks))


def _unless(default: float, values: Floats) -> Numbers | None:
    return None if (values == default).all() else shrunk(values)


def _edges(terms: Sequence[Term], sizes: Indices) -> Indices | None:
    single = sizes.max() == 1 and all(term.atom.elementwise for term in terms)
    return None if single else np.append(0, np.cumsum(sizes))
