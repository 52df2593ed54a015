"""Fang et al.'s Figures 6.1 and 7.1: hybrid against random and greedy selection."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import cdframe as cd
from bench.papers import problems
from bench.papers.curves import Comparison, Options
from bench.papers.sets import Sets

_PARTS = 8


def methods(problem: cd.Problem) -> dict[str, Options]:
    rules: dict[str, Options] = {
        "random": {"selection": "random"},
        "hybrid": {"selection": "hybrid", "parts": _PARTS},
        "greedy": {"selection": "greedy"},
    }
    # A control that the paper lacks: it tells the gain of clustering from that of a best of eight.
    arbitrary = np.random.default_rng(0).permutation(problem.N) % _PARTS
    return {
        **{label: {"method": "cd", **rule} for label, rule in rules.items()},
        "hybrid, arbitrary parts": {"method": "cd", "selection": "hybrid", "parts": arbitrary},
        **{f"{k}, accelerated": {"method": "accelerated", **rule} for k, rule in rules.items()},
    }


def comparisons(sets: Sets) -> Iterator[Comparison]:
    wide, points = sets["narrower"], sets["points"]
    cases = {
        "Ridge, 8 blobs": problems.blobs(sets.size(5000)),
        f"Ridge, {wide.name}": problems.ridge(wide.X, wide.y, 10.0),
        f"Label propagation, {points.name}": problems.label_propagation(points.X, points.y),
    }
    for title, problem in cases.items():
        yield Comparison(title, problem, methods(problem), 1e-6, every=1)
