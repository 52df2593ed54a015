"""A loss made of lines with several kinks, as a sum of terms with one kink each.

The interior-point method has an exact treatment of those, and only a slow one of any other loss.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Self

import numpy as np

from cdframe.base._types import Floats
from cdframe.hints._graph import Graph
from cdframe.hints._surrogate import graph_of
from cdframe.hints._task import Task
from cdframe.objective._parts import Mapped, Parts, stacked
from cdframe.objective._shape import origin
from cdframe.transforms._transform import Transform


class Split(Transform):
    name = "split"
    reason = "h is made of lines, and gets a row for each kink"

    @classmethod
    def of(cls, task: Task) -> Self | None:
        h = task.surrogate.h
        if h is None or h.terms.edges is not None or h.matrix.nnz > h.matrix.room:
            return None
        if not {"homogeneous", "indicator"}.isdisjoint(h.terms.atoms.traits):
            return None
        assert task.parts.h is not None
        graph = graph_of(task.parts.h.terms)
        if graph is None or graph.ends.any() or graph.place.shape[1] <= 2:
            return None
        kinks = np.array_equal(graph.place[:, ::2], graph.place[:, 1::2])
        lines = np.array_equal(graph.slope[:, 1:-1:2], graph.slope[:, 2::2])
        return cls(task.parts, graph) if kinks and lines else None

    def __init__(self, parts: Parts, graph: Graph) -> None:
        assert parts.h is not None
        h, rows, count = parts.h.terms, parts.h.terms.size, graph.place.shape[1] // 2
        self._rows, sign = rows, np.sign(h.scale) + np.zeros(rows)
        sides = np.broadcast_to(graph.slope, (rows, 2 * count)).reshape(rows, count, 2).copy()
        sides[:, 1:] -= sides[:, 1:, :1]  # the first kink has the slope to its left
        slopes = sides.swapaxes(0, 1).reshape(-1, 2)
        terms = Graph(0 * slopes, slopes, 0 * slopes, 0 * slopes).as_terms(rows * count)
        shifts = (graph.place[:, ::2] + (sign * origin(h))[:, None]).T.ravel()
        terms = terms.replace(scale=np.tile(sign, count), shift=shifts)
        self.parts = replace(parts, h=Mapped(reduce(stacked, [parts.h.matrix] * count), terms))

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return x, y.reshape(-1, self._rows).sum(axis=0)
