"""Puts the pandas arguments of a problem in one order, where they have the same labels."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base._frames import aligned, are_positions, labels_of
from cdframe.base._types import Indices
from cdframe.base._validate import real_array
from cdframe.model._choice import Choice

# What each axis of an argument runs over: the variables, as g does, or the rows of f or h. The
# first one with labels sets the order.
_AXES = (
    ("g", "Af", 1), ("g", "Ah", 1), ("g", "Q", 1), ("g", "Q", 0), ("g", "q", 0), ("g", "x_init", 0),
    ("g", "cg", 0), ("g", "Dg", 0), ("g", "Dg", 1), ("g", "bg", 0),
    ("f", "Af", 0), ("f", "bf", 0), ("f", "cf", 0),
    ("h", "Ah", 0), ("h", "bh", 0), ("h", "ch", 0), ("h", "y_init", 0),
)  # fmt: skip
_UNLABELLED = type(None), float, np.ndarray


class Axis:
    """The variables, or the rows of a matrix, with the labels that arguments have given them."""

    def __init__(self, rows: bool = False, known: Mapping[str, Any] | None = None) -> None:
        self.rows, self.labels = rows, dict(known or {})

    def matched(self, name: str, value: Any, axis: int = 0) -> Any:
        """The value in the order of this axis."""
        if (own := labels_of(value, axis)) is None:
            return value
        for owner, labels in self.labels.items():
            moved = aligned(name, value, owner, labels, axis, lagged=self.rows)
            if moved is not value and (are_positions(own) or are_positions(labels)):
                raise ValueError(
                    f"of {owner} and {name}, one has the labels 0, 1, 2, … and the other a shuffle "
                    "of them, so either labels or positions may be meant: call sort_index() on "
                    "the shuffled one to match by label, or to_numpy() to match by position"
                )
            value = moved
        return value

    def added(self, name: str, value: Any, axis: int = 0) -> Any:
        """Likewise, and later arguments are matched with this one too."""
        if labels_of(value, axis) is not None:
            value = self.matched(name, value, axis)
            self.labels.setdefault(name, labels_of(value, axis))
        return value

    def without(self, names: Collection[str]) -> Axis:
        """With the labels of the other arguments alone. A parameter's are known as "y in f"."""
        known = {k: v for k, v in self.labels.items() if k.split()[-1] not in names}
        return Axis(self.rows, known)

    def part(self, entries: Any) -> Axis:
        """The axis of the entries that a mask chooses."""
        known = {k: v[entries] for k, v in self.labels.items() if len(v) == len(entries)}
        return Axis(self.rows, known)


def in_one_order(
    given: Mapping[str, Any], known: Mapping[str, Axis]
) -> tuple[Mapping[str, Any], dict[str, Axis]]:
    """Also the axis that each of f, g and h runs over, which starts as the `known` one."""
    axes = dict.fromkeys("fgh", known.get("g") or Axis())
    for atom, matrix in ("f", "Af"), ("h", "Ah"):
        if given[matrix] is not None:  # or else it is the identity
            axes[atom] = known[atom] if atom in known and known[atom].rows else Axis(rows=True)
    arguments = dict(given)
    for atom, name, axis in _AXES if "pandas" in sys.modules else ():
        if not isinstance(given[name], _UNLABELLED):
            arguments[name] = axes[atom].added(name, arguments[name], axis)
    return arguments, axes


def with_parameters_in_order(
    name: str, choice: Choice, edges: Indices | None, over: Axis
) -> Choice:
    """The atoms, each with its labelled parameters in the order of the entries that it covers."""
    if not any(atom._series for atom in choice.atoms):
        return choice
    picks = choice.picks
    if picks is not None and edges is not None and len(picks) == len(edges) - 1:
        picks = picks.repeat(np.diff(edges))
    atoms = []
    for k, atom in enumerate(choice.atoms):
        own = over if picks is None else over.part(picks == k)
        atoms.append(unlabelled(atom, name, own.added))
    return choice._replace(atoms=tuple(atoms))


def unlabelled(atom: Atom, name: str, match: Callable[[str, Any], Any]) -> Atom:
    """The atom with plain parameters, in the order that `match` gives those with labels."""
    params = {key: match(f"{key} in {name}", series) for key, series in atom._series.items()}
    plain = {key: real_array(key, values, allow_infinite=True) for key, values in params.items()}
    return atom(**plain) if plain else atom
