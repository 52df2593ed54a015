"""The selection rules by name."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._types import Floats, Indices
from cdframe.certify._run import Run
from cdframe.engine._selection import Hybrid, Random, Selection, Shuffle, Symmetric
from cdframe.engine._steps import at_kink
from cdframe.named._kmeans import cluster_pieces
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Parts

ALL = ("cyclic", "symmetric", "shuffle", "random", "importance", "kink_half", "greedy", "hybrid")
_DEFAULT_PARTS = 8


class Rule:
    """A validated choice of rule, which can serve each problem that screening leaves."""

    def __init__(
        self, run: Run, method: str, name: Any, allowed: Sequence[str], parts: Any = None
    ) -> None:
        self.name = _options.choice("selection", name, ALL)
        if name not in allowed:
            raise ValueError(
                f"method {method!r} takes selection {' or '.join(map(repr, allowed))}, "
                f"not {name!r}: method='cd' takes every rule"
            )
        if parts is not None and name != "hybrid":
            raise ValueError(f"parts belongs to selection='hybrid', but selection is {name!r}")
        self._run, self._parts = run, _DEFAULT_PARTS if parts is None else parts
        self._labels: Indices | None = None

    def partition(self, parts: Parts, problem: Composite) -> None:
        """Give each piece its part, if the rule has parts."""
        count = problem.g.count
        if self.name == "greedy":
            self._labels = np.arange(count)
        elif self.name == "hybrid" and isinstance(self._parts, numbers.Number):
            clusters = _options.whole("parts", self._parts, 1)
            self._labels = cluster_pieces(problem, clusters, self._run)
        elif self.name == "hybrid":
            self._labels = _piece_labels(self._parts, parts)

    def keep(self, pieces: Indices) -> None:
        if self._labels is not None:
            self._labels = self._labels[pieces]

    def selection(self, curvatures: Floats) -> Selection:
        seed = self._run.next_seed()
        if self._labels is not None:
            return Hybrid(seed, self._labels)
        if self.name in ("cyclic", "symmetric", "shuffle"):
            return {"cyclic": Selection, "symmetric": Symmetric, "shuffle": Shuffle}[self.name](
                seed
            )
        rule = Random(seed)
        if self.name == "importance":  # with a floor, so that every piece keeps a real chance
            rule.weigh(curvatures / curvatures.mean() + 0.01)
        return rule

    def observe(self, selection: Selection, problem: Composite, x: Floats, steps: Floats) -> None:
        """kink_half: half of the draws are uniform, and half go to the pieces away from kinks."""
        if self.name != "kink_half":
            return
        assert isinstance(selection, Random)
        g = problem.g
        push = g.repeat(np.ones(g.count) * g.weight * np.abs(g.scale))
        moving = ~at_kink(g, x, steps, push)
        selection.weigh(1 / g.count + moving / (int(moving.sum()) or 1))


def _piece_labels(given: Any, parts: Parts) -> Indices:
    labels = np.asarray(given)
    blocks = parts.size if parts.blocks is None else len(parts.blocks) - 1
    if labels.shape != (blocks,):
        raise ValueError(
            f"parts must be a number or one label for each of the {blocks} blocks, "
            f"but has shape {labels.shape}"
        )
    codes: Indices = np.unique(labels, return_inverse=True)[1]
    if parts.blocks is None:
        return codes
    firsts = np.arange(parts.size) if parts.g.edges is None else parts.g.edges[:-1]
    return codes[np.searchsorted(parts.blocks, firsts, side="right") - 1]
