"""Find the lines and parabolas of an elementwise atom, if it is made of a few, from its prox.

The prox p of v with step 1 gives the point (p, v − p) of the subdifferential's graph (Minty, 1962).
So the graph is a polyline exactly if p is piecewise linear in v. What is found is only a hint.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cdframe.atoms._layout import bare, by_atom, parameters, representative_rows, with_atom
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import EPS, Floats, Indices
from cdframe.hints._graph import Graph
from cdframe.objective._loss import shared_if_equal

_SIZES = 4.0 ** np.arange(-15, 21)  # of the first probes, which cover the usual units
_PROBES = np.concatenate([-_SIZES[::-1], [0], _SIZES])
_ROUNDING = 64 * EPS
_MOST_BENDS = 16  # probes at which the prox bends; a knot makes up to two, a smooth atom dozens
_SPLITS, _MOST_SPLITTINGS = 16, 12  # they narrow a gap between two segments down to rounding


class _Segment(NamedTuple):
    """Of the graph: slope + curvature · (x − place), which is vertical at an infinite curvature."""

    place: float
    slope: float
    curvature: float

    def meets(self, other: _Segment) -> tuple[float, float]:
        """The knot between the two. A kink's place and a constant slope are kept exactly."""
        flatter, steeper = sorted((self, other), key=lambda segment: segment.curvature)
        place = steeper.place
        if flatter.curvature == steeper.curvature:
            return math.nan, math.nan
        if steeper.curvature < math.inf:
            rise = flatter.slope_at(0.0) - steeper.slope_at(0.0)
            place = rise / (steeper.curvature - flatter.curvature)
        return place, flatter.slope_at(place)

    def slope_at(self, x: float) -> float:
        return self.slope + self.curvature * (x - self.place)


def traced(table: Table, params: Floats) -> Graph | None:
    """The graph for each row of parameters.

    A few rows are traced. The others are taken to follow them linearly, as they do for a target, a
    weight, a bound or a label with two values.
    """
    if len(params) == 1 or (params == params[0]).all():
        return _trace(table, params[0].tobytes())
    varying = params[:, (params != params[0]).any(axis=0)]
    rows = representative_rows(varying)
    graphs = []
    for row in rows if np.isfinite(varying).all() else ():
        if (graph := _trace(table, params[row].tobytes())) is None:
            return None
        graphs.append(np.concatenate([graph.place, graph.slope, graph.ends], axis=1)[0])
    if len(set(map(len, graphs))) != 1:
        return None
    if (fitted := _following(np.array(graphs), varying, rows)) is None:
        return None
    place, slope = np.hsplit(fitted[:, :-2], 2)
    terms = bare(table, params, len(params))
    value = np.column_stack([terms.values(terms.project(x.copy())) for x in place.T])
    return Graph(place, slope, value, fitted[:, -2:])


def graph_of(terms: Terms) -> Graph | None:
    """That of each elementwise term at its weight and the size of its scale, without its shift."""
    graphs = []
    for label, pieces in by_atom(terms):
        graph = traced(terms.atoms.tables[label], parameters(terms, label, pieces))
        if graph is None:
            return None
        graphs.append((graph, pieces))
    graph = graphs[0][0] if len(graphs) == 1 else Graph.interleaved(graphs, terms.count)
    return graph.scaled(shared_if_equal(terms.weight), shared_if_equal(np.abs(terms.scale)))


def conjugate_of(terms: Terms) -> Terms | None:
    """The conjugates of those graphs. Pieces of one atom and weight share their parameters."""
    one = np.ones(1)
    conjugate = terms.replace(one, one, 0 * one)
    for _, pieces in by_atom(terms):
        if (graph := graph_of(terms.take(pieces))) is None:
            return None
        conjugate = with_atom(conjugate, pieces, *graph.conjugate().as_atom())
    return conjugate


def _following(known: Floats, params: Floats, rows: Indices) -> Floats | None:
    """Each column of what is known at these rows, as an affine function of the parameters."""
    fitted, moving = np.tile(known[0], (len(params), 1)), (known != known[0]).any(axis=0)
    if not np.isfinite(known[:, moving]).all():
        return None
    moves = params - params[rows[0]]
    sizes = np.abs(moves).max(axis=0)
    rates = np.linalg.lstsq(moves[rows] / sizes, (known - known[0])[:, moving], rcond=None)[0]
    fitted[:, moving] += moves @ (rates / sizes[:, None])
    errors, known = np.abs(fitted[rows] - known)[:, moving], known[:, moving]
    return fitted if (errors <= _ROUNDING * np.abs(known).max(axis=0)).all() else None


@lru_cache(256)
def _trace(table: Table, stored: bytes) -> Graph | None:
    """For one row of parameters. Probes are added between the segments until these meet."""
    params, v = np.frombuffer(stored)[None], _PROBES
    for _ in range(_MOST_SPLITTINGS):
        p = bare(table, params, len(v)).prox(v, np.ones(len(v)))
        noise = _ROUNDING * (np.abs(v) + np.abs(p))
        chord = p[:-2] + (p[2:] - p[:-2]) * ((v[1:-1] - v[:-2]) / (v[2:] - v[:-2]))
        straight = np.abs(chord - p[1:-1]) <= noise[:-2] + noise[2:]
        if np.count_nonzero(~straight) > _MOST_BENDS or not (straight[0] and straight[-1]):
            return None
        # A run of probes that are in line with their neighbours spans one segment.
        spans = np.flatnonzero(np.diff(straight, prepend=False, append=False)).reshape(-1, 2)
        segments = [_segment(table, params, v[a : b + 2], p[a : b + 2]) for a, b in spans]
        knots = [one.meets(other) for one, other in pairwise(segments)]
        place, slope = np.array(knots or [_nearest_to_zero(segments[0])]).T.copy()
        terms = bare(table, params, len(place))
        error = np.abs(terms.prox(place + slope, np.ones(len(place))) - place)
        if knots:  # each must lie on the graph, and between the probes of its two segments
            error += np.abs(
                place + slope - (place + slope).clip(v[spans[:-1, 1] + 1], v[spans[1:, 0]])
            )
        apart = ~(error <= _ROUNDING * (np.abs(place) + np.abs(slope)))
        if not (knots and apart.any()):
            ends = np.array([[segments[0].curvature, segments[-1].curvature]])
            graph = Graph(place[None], slope[None], terms.values(terms.project(place))[None], ends)
            rising = (np.diff(graph[:2]) >= 0).all() and ends.min() >= 0
            return graph if rising and np.isfinite(graph[:3]).all() else None
        gaps = zip(spans[:-1, 1][apart] + 1, spans[1:, 0][apart], strict=True)
        between = [np.linspace(v[a - 1], v[b + 1], _SPLITS + 1) for a, b in gaps]
        v = np.unique(np.concatenate([v, *between]))
    return None


def _segment(table: Table, params: Floats, v: Floats, p: Floats) -> _Segment:
    """Through these probes. The atom's gradient has the slopes more exactly than v − p does."""
    slopes, noise = v - p, _ROUNDING * np.abs([v[0], v[-1], p[0], p[-1]]).max()
    if p[1] == p[-2] and abs(p[-1] - p[0]) <= noise:  # the ends of a kink may be off by rounding
        return _Segment(float(p[1]), math.nan, math.inf)
    if "gradient" in table.operations:  # the first and the last probe may lie on a kink
        v = p = (p[:-1] + p[1:]) / 2
        slopes, noise = bare(table, params, len(p)).gradient(p), 0.0
    rise, nearest = slopes[-1] - slopes[0], np.abs(v).argmin()
    curvature = 0.0 if abs(rise) <= noise else float(rise / (p[-1] - p[0]))
    return _Segment(float(p[nearest]), float(slopes[nearest]), curvature)


def _nearest_to_zero(segment: _Segment) -> tuple[float, float]:
    """The one knot of a graph that is a straight line."""
    return (segment.place, 0.0) if segment.curvature == math.inf else (0.0, segment.slope_at(0.0))
