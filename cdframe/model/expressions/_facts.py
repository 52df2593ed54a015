"""What an atom's traits and values reveal about it, whatever its name."""

from __future__ import annotations

import sys
from functools import lru_cache

import numpy as np

from cdframe.atoms._atom import Atom
from cdframe.base._types import Floats

_FAR = sys.float_info.max
_PROBES = (0.0, -1.0, 1.0, -30.0, 30.0)


def has(atom: Atom, *traits: str) -> bool:
    return atom._definition.traits.issuperset(traits)


def is_linear(atom: Atom) -> bool:
    return atom.smooth and has(atom, "quadratic", "homogeneous")


def is_uniform(atom: Atom) -> bool:
    """Whether every entry has the same parameters."""
    return all(isinstance(value, float) for value in atom.params.values())


@lru_cache(64)
def _samples(atom: Atom) -> tuple[float, float, float]:
    return atom.value(-1.0), atom.value(0.0), atom.value(1.0)


def slopes(atom: Atom) -> tuple[float, float] | None:
    """(a, b) if the atom is -a z below 0 and b z above it. Either may be infinite."""
    if not (atom.elementwise and has(atom, "homogeneous") and is_uniform(atom)):
        return None
    left, _, right = _samples(atom)
    return left, right


def is_norm(atom: Atom) -> bool:
    """Whether it is a positive multiple of a block's Euclidean norm."""
    radial = has(atom, "radial", "homogeneous", "finite") and not (atom.elementwise or atom.params)
    return radial and _samples(atom)[2] > 0


def square_factor(atom: Atom) -> float | None:
    """c if the atom is c z² in each entry."""
    if not (atom.elementwise and has(atom, "quadratic") and is_uniform(atom)):
        return None
    left, middle, right = _samples(atom)
    return right if left == right and middle == 0 else None


def is_smooth_everywhere(atom: Atom, size: int) -> bool:
    """Whether a solver can start anywhere. A user's atom seldom declares it, so it is probed."""
    if not atom.smooth or has(atom, "finite"):
        return atom.smooth
    terms = atom._over(1 if atom.elementwise and is_uniform(atom) else size)
    points = (np.full(terms.size, z) for z in _PROBES)
    return all(np.isfinite(terms.value(z)) and np.isfinite(terms.gradient(z)).all() for z in points)


def interval(atom: Atom, size: int) -> tuple[Floats, Floats]:
    """The ends of an elementwise atom's domain, found by projecting the farthest points."""
    lower, upper = (atom.prox(np.full(size, end), 0.0) for end in (-_FAR, _FAR))
    return np.where(lower == -_FAR, -np.inf, lower), np.where(upper == _FAR, np.inf, upper)
