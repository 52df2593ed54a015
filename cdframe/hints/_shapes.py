"""The shape of each piece, read from its atom's traits and from a few of its values or projections.

Should those mislead, the checks find the resulting point wanting.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from cdframe.atoms._derived import smooth_tables
from cdframe.atoms._layout import by_atom
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.hints._probes import SAME_RESULT, agree, irregular
from cdframe.hints._tracing import graph_of
from cdframe.objective._shape import FAR, domain, norms

_SCALINGS = 1e-6, 3.0, 1e6  # of a probe, under which a homogeneous atom's value scales too


class Blocks:
    """The bare atoms of some blocks, without their weights, scales and shifts."""

    def __init__(self, terms: Terms) -> None:
        assert terms.edges is not None
        self.atoms = terms.replace(np.ones(1), np.ones(1), np.zeros(1))
        self.heads, self.widths = terms.edges[:-1], np.diff(terms.edges)
        self.first = np.zeros(terms.size)
        self.first[self.heads] = 1
        self.irregular = irregular(terms.size)

    def unit_value(self) -> Floats:
        """At the first unit vector."""
        return self.atoms.values(self.first)

    def reach(self) -> Floats:
        """Of the domain, along that."""
        return self.atoms.project(FAR * self.first)[self.heads]

    def has_values(self, formula: Callable[[Floats], Floats]) -> Mask:
        """Mark the blocks that are a positive multiple of this function."""
        factor = self.unit_value()
        probes = self.irregular, self.irregular**2, -1 - self.irregular
        marks = [agree(self.atoms.values(probe), factor * formula(probe)) for probe in probes]
        return np.asarray(np.all([factor > 0, *marks], axis=0))

    def projects(self, point: Floats, normal: Floats) -> Mask:
        """Mark the blocks whose domain has this normal at this point."""
        size = norms(self.atoms, point)
        moved = point + normal * self.atoms.repeat(size / norms(self.atoms, normal))
        return norms(self.atoms, self.atoms.project(moved) - point) < SAME_RESULT * size

    def summing_to_reach(self, point: Floats) -> Floats:
        return point * self.atoms.repeat(self.reach() / self.atoms.sums(np.abs(point)))

    def traits(self) -> frozenset[str]:
        """Those that all blocks seem to have. Being finite is of no use alone."""
        atoms, probe, far = self.atoms, self.irregular, FAR**0.5 * self.irregular
        inside = atoms.project(probe)
        level, turned = atoms.values(inside), -self.first * atoms.repeat(norms(atoms, inside))
        finite = all(np.isfinite(atoms.values(v)).all() for v in (probe, far, -far))
        traits = {
            "finite": finite,
            "indicator": not (finite or level.any() or atoms.values(atoms.project(far)).any()),
            "homogeneous": all(agree(atoms.values(t * inside), t * level).all() for t in _SCALINGS),
            "radial": finite and agree(atoms.values(turned), level).all(),
        }
        found = frozenset(filter(traits.get, traits))
        return found if found - {"finite"} else frozenset()


def _is_cone(blocks: Blocks) -> Mask:
    tails = blocks.irregular * (1 - blocks.first)
    tails /= blocks.atoms.repeat(norms(blocks.atoms, tails))
    one_way, other = (
        blocks.projects(blocks.first + side * tails, side * tails - blocks.first)
        for side in (1, -1)
    )
    return one_way & other


def _is_ball(blocks: Blocks) -> Mask:
    radius = blocks.reach()
    return (radius > 0) & (radius < FAR / 2)


def _is_one_ball(blocks: Blocks) -> Mask:
    point = blocks.summing_to_reach(blocks.irregular)
    return blocks.projects(point, np.sign(point)) & blocks.projects(-point, -np.sign(point))


def _is_simplex(blocks: Blocks) -> Mask:
    inner = blocks.summing_to_reach(np.abs(blocks.irregular))
    edge = blocks.summing_to_reach(inner * (1 - blocks.first))
    return blocks.projects(inner, -np.sign(inner)) & blocks.projects(edge, 1 - 2 * blocks.first)


def _is_max_norm(blocks: Blocks) -> Mask:
    return blocks.has_values(lambda u: np.maximum.reduceat(np.abs(u), blocks.heads))


def _is_largest(blocks: Blocks) -> Mask:
    return blocks.has_values(lambda u: np.maximum.reduceat(u, blocks.heads))


def _is_variation(blocks: Blocks) -> Mask:
    within = 1 - blocks.first
    return blocks.has_values(lambda u: blocks.atoms.sums(within * np.abs(u - np.roll(u, 1))))


# The traits that a block of each shape has, and a test where those do not settle it.
_BLOCK_SHAPES: dict[str, tuple[tuple[str, ...], Callable[[Blocks], Mask] | None]] = {
    "norm": (("radial", "homogeneous", "finite"), None),
    "max norm": (("homogeneous", "finite"), _is_max_norm),
    "largest": (("homogeneous", "finite"), _is_largest),
    "variation": (("homogeneous", "finite"), _is_variation),
    "cone": (("indicator", "homogeneous"), _is_cone),
    "ball": (("indicator", "radial"), _is_ball),
    "one ball": (("indicator",), _is_one_ball),
    "simplex": (("indicator",), _is_simplex),
}


def shapes(terms: Terms) -> Iterator[tuple[str, Indices]]:
    """Each shape that occurs, with its pieces."""
    left = np.ones(terms.count, np.bool_)

    def having(*traits: str) -> Mask:
        return left & terms.per_piece(terms.atoms.having(*traits))

    def take(marks: Mask) -> Indices:
        left[pieces := marks.nonzero()[0]] = False
        return pieces

    single = True if terms.edges is None else np.diff(terms.edges) == 1
    bare = left & (terms.weight == 0)
    if len(pieces := take(single & (bare | having("indicator") | having("homogeneous")))):
        yield "corner", pieces
    if left.any() and len(pieces := take(having("quadratic") | (bare & having("finite")))):
        yield "smooth", pieces
    for label, own in by_atom(terms) if left.any() else ():
        own = own[left[own]]
        if len(own) and terms.atoms.tables[label].elementwise and graph_of(terms.take(own)):
            left[own] = False
            yield "piecewise", own
    for shape, (traits, test) in _BLOCK_SHAPES.items() if terms.widest > 1 else ():
        marks = having(*traits)
        if test and marks.any():
            marks[marks] = test(Blocks(terms.take(marks.nonzero()[0])))
        if len(pieces := take(marks)):
            yield shape, pieces
    smooth, inner = smooth_tables(terms) if left.any() else ((), ())
    for label in inner:
        if len(pieces := take(left & (terms.labels == label))):
            yield "smooth epigraph", pieces
    if (marks := left & np.isin(terms.labels, smooth) & ~having("finite")).any():
        marks[marks] = np.isfinite(domain(terms.take(marks.nonzero()[0]))).any(axis=0)
        if len(pieces := take(marks)):
            yield "smooth with a domain", pieces
    if left.any() and len(pieces := take(left & np.isin(terms.labels, smooth))):
        yield "smooth everywhere", pieces
    if left.any():
        yield "other", take(left)
