"""Each shape as rows with corners or in second-order cones, with new variables where it needs them.

These are the usual epigraph forms (Boyd and Vandenberghe, Convex Optimization, ch. 4 and 6).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cdframe.atoms._layout import under_epigraph
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices, Mask
from cdframe.hints._shapes import Blocks
from cdframe.hints._tracing import graph_of
from cdframe.interior._smooth_rows import Smooth
from cdframe.linalg._triplets import Triplets
from cdframe.objective._shape import FAR, domain, origin, unless_endless

_NONE = np.zeros(0)


class Piecewise(NamedTuple):
    """The arguments of `Corners`."""

    kinked: Mask
    offset: Floats
    lower: Floats
    upper: Floats
    give: Floats

    @classmethod
    def between(cls, lower: Floats, upper: Floats | float) -> Piecewise:
        fixed = lower == upper
        return cls(
            fixed,
            np.where(fixed, lower, 0.0),
            np.where(fixed, -np.inf, lower),
            np.where(fixed, np.inf, upper),
            np.zeros(len(fixed)),
        )


class Conic(NamedTuple):
    """The arguments of `Cones`."""

    widths: Indices
    shift: Floats


class Lift(NamedTuple):
    """Rows of that `kind`. The columns of their `matrix` are the entries of some terms, and then
    new variables with these `costs`."""

    kind: Piecewise | Conic | Smooth
    matrix: Triplets
    costs: Floats = _NONE


def _corner(terms: Terms) -> Lift:
    far, kink = np.full(terms.size, FAR), origin(terms)
    lower, upper = domain(terms)
    box, identity = Piecewise.between(lower, upper), Triplets.diagonal(np.ones(terms.size))
    if "indicator" in terms.atoms.traits:
        return Lift(box, identity)
    sloped = terms.per_piece(terms.atoms.having("homogeneous")) & (terms.weight > 0) & ~box.kinked
    least, most = (
        np.where(sloped, unless_endless(terms.fenchel_young(kink, side)[0]), 0.0)
        for side in (-far, far)
    )
    kinked = np.isinf(lower) & np.isinf(upper) & (least < most)
    slope = np.where(np.isinf(most), least, most)
    offset = np.where(kinked, kink, box.offset + slope)
    lower, upper = np.where(kinked, least, box.lower), np.where(kinked, most, box.upper)
    return Lift(Piecewise(kinked | box.kinked, offset, lower, upper, box.give), identity)


def _piecewise(terms: Terms) -> Lift:
    """A row for the domain and the first slope, and one for each rise of the slope (Dai and Qiu,
    2023)."""
    graph, size = graph_of(terms), terms.size
    assert graph is not None
    sign, zero = np.sign(terms.scale) + np.zeros(size), np.zeros(size)
    place, slope = graph.place.T + sign * origin(terms), graph.slope.T + zero
    left, right = graph.ends.T + zero
    ends = np.where(left == np.inf, place[0], -np.inf), np.where(right == np.inf, place[-1], np.inf)
    box = Piecewise.between(*ends)
    kinds = [box._replace(offset=np.where(box.kinked, box.offset, slope[0]))]
    kinds.append(Piecewise((left > 0) & (left < np.inf), place[0], zero - np.inf, zero, 1 / left))
    kinds.append(
        Piecewise((right > 0) & (right < np.inf), place[-1], zero, zero + np.inf, 1 / right)
    )
    for k, rise in enumerate(np.diff(slope, axis=0)):
        kinds.append(Piecewise(rise > 0, place[k], zero, rise, (place[k + 1] - place[k]) / rise))
    rows = Piecewise(*map(np.concatenate, zip(*kinds, strict=True)))
    used = np.flatnonzero(rows.kinked | (np.arange(len(rows.kinked)) < size))
    matrix = Triplets(sign[used % size], np.arange(len(used)), used % size)
    return Lift(Piecewise._make(part[used] for part in rows), matrix)


class _Scaled(Blocks):
    """Blocks whose atoms take u = scales * v − shift."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self.size, self.weight, self.entries = terms.size, terms.weight, np.arange(terms.size)
        self.scales = terms.repeat(terms.scale + np.zeros(terms.count))
        self.shift, self.blocks = terms.shift + np.zeros(terms.size), np.arange(terms.count)
        self.block = self.blocks.repeat(self.widths)

    def under_heads(self, tops: Floats) -> tuple[Conic, Triplets]:
        """Cones with one more row at their head, which has this shift."""
        rows = Triplets(self.scales, self.entries + self.block + 1, self.entries)
        return Conic(self.widths + 1, np.insert(self.shift, self.heads, tops)), rows

    def magnitudes_below(self, variables: Indices) -> tuple[Floats, Triplets]:
        """Rows t + u >= 0 and t − u >= 0, for each entry's new variable t: their lower bounds."""
        rows = np.arange(2 * self.size)
        own = Triplets(np.append(self.scales, -self.scales), rows, np.tile(self.entries, 2))
        new = Triplets(np.ones(len(rows)), rows, self.size + np.tile(variables, 2))
        return np.append(self.shift, -self.shift), own.plus(new)


def _cone(terms: Terms) -> Lift:
    u = _Scaled(terms)
    return Lift(Conic(u.widths, u.shift), Triplets.diagonal(u.scales))


def _ball(terms: Terms) -> Lift:
    u = _Scaled(terms)
    return Lift(*u.under_heads(-u.reach()))


def _norm(terms: Terms) -> Lift:
    u = _Scaled(terms)
    cones, rows = u.under_heads(np.zeros(terms.count))
    heads = Triplets(np.ones(terms.count), u.heads + u.blocks, u.size + u.blocks)
    return Lift(cones, rows.plus(heads), u.weight * u.unit_value())


def _max_norm(terms: Terms) -> Lift:
    u = _Scaled(terms)
    lower, rows = u.magnitudes_below(u.block)
    return Lift(Piecewise.between(lower, np.inf), rows, u.weight * u.unit_value())


def _largest(terms: Terms) -> Lift:
    u = _Scaled(terms)
    rows = Triplets.diagonal(-u.scales).plus(Triplets(np.ones(u.size), u.entries, u.size + u.block))
    return Lift(Piecewise.between(-u.shift, np.inf), rows, u.weight * u.unit_value())


def _one_ball(terms: Terms) -> Lift:
    u = _Scaled(terms)
    lower, rows = u.magnitudes_below(u.entries)
    sums = Triplets(-np.ones(u.size), len(lower) + u.block, u.size + u.entries)
    bounds = Piecewise.between(np.append(lower, -u.reach()), np.inf)
    return Lift(bounds, rows.plus(sums), np.zeros(u.size))


def _simplex(terms: Terms) -> Lift:
    u = _Scaled(terms)
    total = u.reach() + terms.sums(u.shift)
    bounds = Piecewise.between(np.append(u.shift, total), np.append(u.shift + np.inf, total))
    sums = Triplets(u.scales, u.size + u.block, u.entries)
    return Lift(bounds, Triplets.diagonal(u.scales).plus(sums))


def _variation(terms: Terms) -> Lift:
    u = _Scaled(terms)
    later = np.flatnonzero(u.first == 0)
    rows, slopes = np.arange(len(later)), (u.weight * u.unit_value())[u.block[later]]
    kinks = Piecewise(rows >= 0, u.shift[later] - u.shift[later - 1], -slopes, slopes, 0 * slopes)
    scales = u.scales[later]
    return Lift(kinks, Triplets(scales, rows, later).plus(Triplets(-scales, rows, later - 1)))


def _smooth(terms: Terms) -> Lift:
    return Lift(Smooth(terms, np.zeros(0, np.int64), _NONE), Triplets.diagonal(np.ones(terms.size)))


def _smooth_epigraph(terms: Terms) -> Lift:
    u = _Scaled(terms)
    return Lift(
        Smooth(under_epigraph(terms), u.heads, u.shift[u.heads]), Triplets.diagonal(u.scales)
    )


LIFTS: dict[str, Callable[[Terms], Lift]] = {
    "corner": _corner,
    "piecewise": _piecewise,
    "cone": _cone,
    "ball": _ball,
    "norm": _norm,
    "max norm": _max_norm,
    "largest": _largest,
    "one ball": _one_ball,
    "simplex": _simplex,
    "variation": _variation,
    "smooth with a domain": _smooth,
    "smooth epigraph": _smooth_epigraph,
}
