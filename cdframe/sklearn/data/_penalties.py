"""Reads an estimator's penalty, at unit strength, from its parameters."""

from __future__ import annotations

import sys
from functools import lru_cache, partial
from typing import Any

import numpy as np

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.atoms._layout import lay_out
from cdframe.atoms._registry import find_atom
from cdframe.base import _options
from cdframe.base._frames import aligned, labels_of
from cdframe.base._types import Floats
from cdframe.model._alignment import unlabelled
from cdframe.sklearn.data._groups import are_labels, read_groups
from cdframe.sklearn.data._inputs import non_negative, per_item, require_parameters
from cdframe.sklearn.data._penalty import Penalty
from cdframe.sklearn.data._samples import Samples


def _by_feature(name: str, value: Any, samples: Samples) -> Any:
    return aligned(name, value, "the columns of X", samples.names)


def _read_bounds(estimator: Any, samples: Samples) -> tuple[Floats, Floats]:
    size = samples.X.shape[1]
    positive = _options.flag("positive", getattr(estimator, "positive", False))
    if (bounds := estimator.bounds) is None:
        return np.full(size, 0.0 if positive else -np.inf), np.full(size, np.inf)
    is_sequence = isinstance(bounds, (tuple, list, np.ndarray)) and np.iterable(bounds)
    if not is_sequence or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), not {bounds!r}")
    lower, upper = (
        np.full(size, default)
        if side is None
        else per_item("bounds", _by_feature("bounds", side, samples), size, allow_infinite=True)
        for side, default in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if positive:
        lower = np.maximum(lower, 0)
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(empty):
        j = empty[0]
        raise ValueError(
            f"bounds leave no value for coefficient {j}: lower {lower[j]:g}, upper {upper[j]:g}"
        )
    return lower, upper


def _fraction(name: str, value: Any) -> float:
    if _options.number(name, value) > 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value}")
    return float(value)


@lru_cache(maxsize=16)
def _net(l1_ratio: float, joint: bool) -> Atom:
    """Checking an atom's parameters is a good part of a small fit."""
    if l1_ratio == 1:
        return atoms.norm2 if joint else atoms.abs
    return find_atom("group_elastic_net" if joint else "elastic_net")(l1_ratio=l1_ratio)


def _factors(given: Any, count: int) -> Floats:
    return non_negative("penalty_factors", given, count, allow_infinite=True)


def elastic_net(estimator: Any, samples: Samples, l1_ratio: Any, *, joint: bool = False) -> Penalty:
    ratio = _fraction("l1_ratio", l1_ratio)
    joint = joint and ratio > 0  # squares are the same in any blocks
    given = _by_feature("penalty_factors", estimator.penalty_factors, samples)
    factors = _factors(given, samples.X.shape[1])
    lower, upper = _read_bounds(estimator, samples)
    return Penalty(_net(ratio, joint), factors, lower, upper, l1_ratio=ratio, joint=joint)


def grouped(estimator: Any, samples: Samples, atom: Atom) -> Penalty:
    size, given = samples.X.shape[1], estimator.penalty_factors
    groups = _by_feature("groups", estimator.groups, samples)
    atom = unlabelled(atom, "penalty", partial(_by_feature, samples=samples))
    edges, order = read_groups(groups, size, atom.elementwise)
    require_parameters("penalty", atom, size, edges)
    if labels_of(given) is not None and are_labels(groups, size):
        labels = sys.modules["pandas"].Index(sorted(set(groups)))
        given = aligned("penalty_factors", given, "the groups", labels)
    if samples.names is not None:  # groups of one feature each have that feature's label
        names = samples.names if order is None else samples.names[order]
        given = aligned("penalty_factors", given, "the columns of X", names)
    factors = _factors(given, size if edges is None else len(edges) - 1)
    lower, upper = _read_bounds(estimator, samples)
    if order is not None:
        lower, upper = lower[order], upper[order]
        own = {k: np.take(v, order) for k, v in atom.params.items() if np.size(v) == size}
        if own and (atom.elementwise or not _is_symmetric(atom, edges)):
            atom = atom(**own)  # its parameters belong to the features
    return Penalty(atom, factors, lower, upper, edges, order=order)


def _is_symmetric(atom: Atom, edges: Any) -> bool:
    """Whether the order within a block is of no account, so that parameters belong to ranks."""
    size, one = int(edges[-1]), np.ones(1)
    terms = lay_out((atom,), None, edges, size, one, one, np.zeros(1))
    x, steps = 3 * np.cos(np.arange(size) ** 2.0), np.full(terms.count, 0.1)
    mirrored = terms.repeat(edges[:-1] + edges[1:] - 1.0).astype(int) - np.arange(size)
    return np.allclose(terms.prox(x, steps)[mirrored], terms.prox(x[mirrored], steps), 1e-9, 1e-12)
