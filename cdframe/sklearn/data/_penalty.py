"""Penalties and bounds on coefficients, as arguments of a `Problem`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cdframe import atoms
from cdframe.atoms._atom import Atom
from cdframe.atoms._layout import lay_out
from cdframe.base._types import Floats, Indices, Mask
from cdframe.matrix import Matrix, StoredMatrix
from cdframe.model._vectors import ONE, ZERO
from cdframe.runtime._forks import cached_property

_FIRST = slice(0, 1)


@dataclass(frozen=True)
class Penalty:
    """Σ weights · atom(block of coefficients), subject to lower ≤ coefficients ≤ upper.

    It holds for each score. Weights that differ between scores have a row for each.
    """

    atom: Atom
    weights: Floats
    lower: Floats
    upper: Floats
    edges: Indices | None = None
    l1_ratio: float | None = None  # set if the atom is an elastic net
    order: Indices | None = None  # in which it takes the features
    joint: bool = False  # a feature's coefficients in all scores make one block
    ridge: Floats | None = None  # adds Σ ridge · coefficient² / 2, which no path would scale

    @cached_property
    def bounded(self) -> bool:
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    @property
    def is_ridge(self) -> bool:
        return self.l1_ratio == 0 and not self.bounded

    @property
    def is_norm(self) -> bool:
        """Whether it grows in proportion to the coefficients."""
        traits = self.atom._definition.traits
        return "homogeneous" in traits and "indicator" not in traits

    def by_feature(self, values: Any) -> Any:
        """Give each feature the value of its group."""
        return values if self.edges is None else values.repeat(np.diff(self.edges), axis=-1)

    def times(self, factor: float) -> Penalty:
        if not math.isfinite(factor * float(self.weights.max())):
            raise ValueError("penalty_factors times the strength, alpha or 1 / C, overflows")
        return replace(self, weights=factor * self.weights)

    def extended(self, weight: float, width: int = 1) -> Penalty:
        """With one more block, which has no bounds."""
        free, edges, ridge = np.full(width, np.inf), self.edges, self.ridge
        return replace(
            self,
            weights=np.append(self.weights, weight),
            lower=np.append(self.lower, -free),
            upper=np.append(self.upper, free),
            edges=None if edges is None else np.append(edges, edges[-1] + width),
            ridge=None if ridge is None else np.append(ridge, np.zeros(width)),
        )

    def split(self) -> Penalty:
        """The same function, with the squares of an elastic net in `ridge`."""
        if (ratio := self.l1_ratio) is None or ratio == 1:
            return self
        atom, ridge = atoms.norm2 if self.joint else atoms.abs, (1 - ratio) * self.weights
        return replace(self, atom=atom, weights=ratio * self.weights, l1_ratio=1.0, ridge=ridge)

    def sizes(self, coef: Floats) -> Floats:
        """The atom's value on each block of coefficients, which have a row for each score."""
        if self.joint:
            return np.asarray(np.linalg.norm(coef, axis=0))
        terms = lay_out((self.atom,), None, self.edges, coef.shape[1], ONE, ONE, ZERO)
        values = np.array([terms.values(row) for row in np.ascontiguousarray(coef)])
        if self.edges is None or terms.edges is not None:
            return values
        return np.add.reduceat(values, self.edges[:-1], axis=1)

    def value(self, coef: Floats) -> float:
        """Without the bounds."""
        parts = self.split()
        squares = 0.0 if parts.ridge is None else np.sum(parts.ridge * coef**2) / 2
        return float(np.sum(parts.weights * parts.sizes(coef)) + squares)

    def lets_grow(self, coef: Floats) -> Mask:
        """Mark the coefficients that neither a weight nor a bound holds back."""
        held = self.by_feature(self.weights) + (0.0 if self.ridge is None else self.ridge)
        return np.asarray((held == 0) & np.isinf(np.where(coef > 0, self.upper, self.lower)))

    def clip(self, x: Floats) -> Floats:
        """Rows of variables, moved into the bounds, which as h terms hold only to tolerance."""
        if self.bounded:
            x = x.copy()
            x[..., : len(self.lower)] = x[..., : len(self.lower)].clip(self.lower, self.upper)
        return x

    def arguments(self, ones: int, scores: slice = _FIRST) -> dict[str, Any]:
        """The terms, for the coefficients of these scores side by side, and then their `ones`."""
        width = scores.stop - scores.start
        plain = width == 1 and self.weights.ndim == 1 and not self.joint
        return (self if plain else self._side_by_side(scores, width))._terms(width * ones)

    def _side_by_side(self, scores: slice, width: int) -> Penalty:
        weights, edges = self.weights, self.edges
        if self.joint:
            edges = width * np.arange(len(weights) + 1)
        else:
            weights = weights.repeat(width) if weights.ndim == 1 else weights[scores].T.ravel()
        lower, upper = self.lower.repeat(width), self.upper.repeat(width)
        ridge = None if self.ridge is None else self.ridge.repeat(width)
        return replace(self, weights=weights, lower=lower, upper=upper, edges=edges, ridge=ridge)

    def _terms(self, free: int) -> dict[str, Any]:
        if self.joint and free:  # the intercepts make one more block
            return self.extended(0.0, free)._terms(0)
        weights: Any = np.concatenate([self.weights, np.zeros(free)])
        is_net = self.l1_ratio is not None and not self.joint
        squares = {}
        if self.ridge is not None:
            squares["Q"] = _diagonal(np.append(self.ridge, np.zeros(free)))
        if bounded := self.bounded:
            lower = np.append(self.lower, np.full(free, -np.inf))
            upper = np.append(self.upper, np.full(free, np.inf))
            terms = _bounded_net(self.l1_ratio or 0.0, weights, lower, upper) if is_net else None
            if terms is not None:
                return terms | squares
        elif not free and (weights == weights[0]).all():
            weights = float(weights[0])
        terms = {"g": self.atom, "cg": weights, **squares}
        if self.l1_ratio == 0:  # only this atom declares that it is quadratic
            terms = {"g": atoms.square, "cg": weights / 2}
        if free and not is_net:  # a weight of zero would keep the atom's domain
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


def _diagonal(weights: Floats) -> Matrix:
    """As a Q that `Problem` need neither check nor watch for changes."""
    return StoredMatrix.trusted(sp.diags_array(weights, format="csc"))


def _bounded_net(
    l1_ratio: float, weights: Floats, lower: Floats, upper: Floats
) -> dict[str, Any] | None:
    """A bounded elastic net without h, if one atom holds both the bounds and the l1 part."""
    terms: dict[str, Any] = {}
    if l1_ratio < 1 and weights.any():
        terms["Q"] = _diagonal((1 - l1_ratio) * weights)
    if l1_ratio == 0 or not weights.any():
        return terms | {"g": atoms.box(lower=lower, upper=upper), "cg": weights}
    below, above = np.isfinite(lower), np.isfinite(upper)
    if lower[below].any() or upper[above].any() or (below & above).any():
        return None
    g = np.where(below | above, "nonneg_abs", "abs")
    return terms | {"g": g, "cg": l1_ratio * weights, "Dg": np.where(above, -1.0, 1.0)}
