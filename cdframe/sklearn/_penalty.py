"""Penalties and bounds on coefficients, as arguments of a `Problem`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.atoms._layout import lay_out
from cdframe.base import _options
from cdframe.base._types import Floats, Indices
from cdframe.sklearn._inputs import non_negative, per_item, require_parameters


@dataclass(frozen=True)
class Penalty:
    """Σ weights · atom(block of coefficients), subject to lower ≤ coefficients ≤ upper."""

    atom: Atom
    weights: Floats
    lower: Floats
    upper: Floats
    edges: Indices | None = None
    l1_ratio: float | None = None  # set if the atom is an elastic net

    @cached_property
    def bounded(self) -> bool:
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    @property
    def is_ridge(self) -> bool:
        return self.l1_ratio == 0 and not self.bounded

    def times(self, factor: float) -> Penalty:
        if not math.isfinite(factor * float(self.weights.max())):
            raise ValueError("penalty_factors times the strength, alpha or 1 / C, overflows")
        return replace(self, weights=factor * self.weights)

    def repeated(self, count: int) -> Penalty:
        """For `count` coefficients per feature, side by side."""
        weights, lower, upper = (v.repeat(count) for v in (self.weights, self.lower, self.upper))
        return replace(self, weights=weights, lower=lower, upper=upper)

    def clip(self, x: Floats) -> Floats:
        """Rows of variables, moved into the bounds, which as h terms hold only to tolerance."""
        if self.bounded:
            x = x.copy()
            x[..., : len(self.lower)] = x[..., : len(self.lower)].clip(self.lower, self.upper)
        return x

    def arguments(self, free: int) -> dict[str, Any]:
        """The terms, for the coefficients followed by `free` intercepts."""
        weights: Any = np.concatenate([self.weights, np.zeros(free)])
        if bounded := self.bounded:
            lower = np.append(self.lower, np.full(free, -np.inf))
            upper = np.append(self.upper, np.full(free, np.inf))
        elif not free and (weights == weights[0]).all():
            weights = float(weights[0])
        if bounded and self.l1_ratio is not None:
            terms = _bounded_net(self.l1_ratio, weights, lower, upper)
            if terms is not None:
                return terms
        terms = {"g": self.atom, "cg": weights}
        if self.l1_ratio == 0:  # only this atom declares that it is quadratic
            terms = {"g": atoms.square, "cg": weights / 2}
        if free and self.l1_ratio is None:  # a weight of zero would keep the atom's domain
            terms["g"] = [self.atom] * len(self.weights) + [atoms.zero] * free
        if self.edges is not None:
            terms["blocks"] = np.append(self.edges, self.edges[-1] + 1 + np.arange(free))
        if bounded:
            below, above = np.isfinite(lower), np.isfinite(upper)
            eye = sp.eye_array(len(lower), format="csr")
            terms["h"] = atoms.ineq_const
            terms["Ah"] = sp.vstack([eye[below], -eye[above]], format="csc")
            terms["bh"] = np.append(lower[below], -upper[above])
        return terms


def _bounded_net(
    l1_ratio: float, weights: Floats, lower: Floats, upper: Floats
) -> dict[str, Any] | None:
    """A bounded elastic net without h, if one atom holds both the bounds and the l1 part."""
    terms: dict[str, Any] = {}
    if l1_ratio < 1 and weights.any():
        terms["Q"] = sp.diags_array((1 - l1_ratio) * weights, format="csc")
    if l1_ratio == 0 or not weights.any():
        return terms | {"g": atoms.box(lower=lower, upper=upper), "cg": weights}
    below, above = np.isfinite(lower), np.isfinite(upper)
    if lower[below].any() or upper[above].any() or (below & above).any():
        return None
    g = np.where(below | above, "nonneg_abs", "abs")
    return terms | {"g": g, "cg": l1_ratio * weights, "Dg": np.where(above, -1.0, 1.0)}


def _read_bounds(estimator: Any, size: int) -> tuple[Floats, Floats]:
    positive = _options.flag("positive", getattr(estimator, "positive", False))
    if (bounds := estimator.bounds) is None:
        return np.full(size, 0.0 if positive else -np.inf), np.full(size, np.inf)
    is_sequence = isinstance(bounds, (tuple, list, np.ndarray)) and np.iterable(bounds)
    if not is_sequence or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), not {bounds!r}")
    lower, upper = (
        np.full(size, default)
        if side is None
        else per_item("bounds", side, size, allow_infinite=True)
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


def inverse_strength(C: Any) -> float:
    if _options.number("C", C, allow_infinite=True) == 0:
        raise ValueError("C must be positive, not 0")
    return 1 / float(C)


@lru_cache(maxsize=16)
def _net(l1_ratio: float) -> Atom:
    """Checking an atom's parameters is a good part of a small fit."""
    return atoms.elastic_net(l1_ratio=l1_ratio)


def elastic_net(estimator: Any, size: int, l1_ratio: Any) -> Penalty:
    """The estimator's penalty at unit strength."""
    ratio = _fraction("l1_ratio", l1_ratio)
    atom = atoms.abs if ratio == 1 else _net(ratio)
    factors = non_negative("penalty_factors", estimator.penalty_factors, size)
    return Penalty(atom, factors, *_read_bounds(estimator, size), l1_ratio=ratio)


def grouped(estimator: Any, size: int, atom: Atom) -> tuple[Penalty, Indices | None]:
    """The estimator's penalty at unit strength, and the order that makes its groups contiguous."""
    edges, order = _groups(estimator.groups, size, atom.elementwise)
    count = size if edges is None else len(edges) - 1
    require_parameters("penalty", atom, size, edges)
    factors = non_negative("penalty_factors", estimator.penalty_factors, count)
    lower, upper = _read_bounds(estimator, size)
    if order is not None:
        lower, upper = lower[order], upper[order]
        own = {k: np.take(v, order) for k, v in atom.params.items() if np.size(v) == size}
        if own and (atom.elementwise or not _is_symmetric(atom, edges)):
            atom = atom(**own)  # its parameters belong to the features
    return Penalty(atom, factors, lower, upper, edges), order


def _is_symmetric(atom: Atom, edges: Any) -> bool:
    """Whether the order within a block is of no account, so that parameters belong to ranks."""
    size, one = int(edges[-1]), np.ones(1)
    terms = lay_out((atom,), None, edges, size, one, one, np.zeros(1))
    x, steps = 3 * np.cos(np.arange(size) ** 2.0), np.full(terms.count, 0.1)
    mirrored = terms.repeat(edges[:-1] + edges[1:] - 1.0).astype(int) - np.arange(size)
    return np.allclose(terms.prox(x, steps)[mirrored], terms.prox(x[mirrored], steps), 1e-9, 1e-12)


def _groups(groups: Any, size: int, elementwise: bool) -> tuple[Indices | None, Indices | None]:
    if groups is None:
        return None if elementwise else np.array([0, size]), None
    if isinstance(groups, numbers.Number):
        step = _options.whole("groups", groups, 1)
        if size % step:
            raise ValueError(f"groups of {step} do not divide the {size} features")
        return np.arange(0, size + 1, step), None
    if isinstance(groups, (str, Mapping, Set, Iterator)) or not np.iterable(groups):
        raise TypeError(
            "groups must be a size, a list of sizes or a list of lists of features, "
            f"not {type(groups).__name__}"
        )
    order = None
    if all(np.iterable(group) for group in groups):
        members = [_options.whole("an index in groups", j, 0) for group in groups for j in group]
        if sorted(members) != list(range(size)):
            raise ValueError(f"groups must hold each of the {size} features exactly once")
        order = None if members == sorted(members) else np.array(members)
        groups = [len(group) for group in groups]
    edges = np.cumsum([0, *(_options.whole("a size in groups", n, 1) for n in groups)])
    if edges[-1] != size:
        raise ValueError(f"the sizes in groups add up to {edges[-1]}, but X has {size} features")
    return edges, order
