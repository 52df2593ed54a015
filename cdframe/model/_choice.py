"""The arguments f, g and h: which atom each block has."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.atoms._registry import find_atom
from cdframe.base._types import Indices

_ONE_OR_MANY = "an atom's name, an Atom, or a sequence of them with one per block"


class Choice(NamedTuple):
    atoms: tuple[Atom, ...]  # each one once
    picks: Indices | None  # per block, an index into atoms; None for a single atom
    length: int | None  # of the caller's sequence; None if there was no sequence

    def public(self) -> Atom | tuple[Atom, ...]:
        if self.picks is None:
            return self.atoms[0] if self.atoms else ()
        return tuple(map(self.atoms.__getitem__, self.picks.tolist()))


def read_choice(name: str, value: Any) -> Choice:
    if isinstance(value, Choice):
        return value._replace(atoms=tuple(_resolve(name, atom) for atom in value.atoms))
    items = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(items, (str, bytes)) or not isinstance(items, Sequence):
        return Choice((_resolve(name, items),), None, None)
    if not items:
        return Choice((), None, 0)
    first = _resolve(name, items[0])
    if _all_equal(items):
        return Choice((first,), None, len(items))
    # Hashing an Atom is slow, so a long list is first reduced to its distinct objects.
    keys = items if set(map(type, items)) == {str} else list(map(id, items))
    distinct = dict(zip(keys, items, strict=True)).items()
    atoms: dict[Atom, int] = {}
    index = {key: atoms.setdefault(_resolve(name, item), len(atoms)) for key, item in distinct}
    picks = np.fromiter(map(index.__getitem__, keys), np.int64, len(items))
    return Choice(tuple(atoms), picks if len(atoms) > 1 else None, len(items))


def _all_equal(items: Sequence[object]) -> bool:
    if isinstance(items[0], Atom):  # comparing two Atoms is slow
        return all(map(operator.is_, items, repeat(items[0])))
    try:
        return items[-1] == items[0] and items.count(items[0]) == len(items)
    except (TypeError, ValueError):  # an item such as an array, which is refused later
        return False


def read_atom(name: str, item: object, expected: str = "an atom's name or an Atom") -> Atom:
    """The atom that the argument `name` holds or names."""
    if isinstance(item, Atom):
        return item
    if not isinstance(item, str):
        hint = "; cdframe.compile_atom makes an atom of your own function" if callable(item) else ""
        raise TypeError(f"{name} must be {expected}, not {type(item).__name__}{hint}")
    try:
        return find_atom(item)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _resolve(name: str, item: object) -> Atom:
    atom = read_atom(name, item, _ONE_OR_MANY)
    if not (atom.proximable or atom.smooth):
        raise ValueError(f"{name}: {atom._why_not_smooth()}")
    if name == "f" and not atom.smooth:
        raise ValueError(
            f"f must be smooth, and {atom._why_not_smooth()}: use it as h, "
            "with Ah, bh and ch in place of Af, bf and cf"
        )
    if name != "f" and not atom.proximable:
        raise ValueError(f"{name} needs a prox, and {atom._why_not_proximable()}")
    return atom
