"""Concave penalties, by the local linear approximation (Zou and Li, 2008)."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._errors import depth_in_package
from cdframe.base._types import Floats
from cdframe.sklearn._fitting import Fit, Fitter
from cdframe.sklearn._penalty import Penalty
from cdframe.sklearn._warnings import ConvergenceWarning

# The default of gamma, and what it must exceed.
_GAMMAS = {"mcp": (3.0, 1.0), "scad": (3.7, 2.0), "adaptive": (1.0, 0.0)}
_MOST_FITS = 1000
_SETTLED = 10  # times tol: a change of the weights that the fits' own errors could cause
_LEFT_OUT = 1e6  # times the first weight, which already held that coefficient at zero


@dataclass(frozen=True)
class Reweighting:
    name: str
    gamma: float

    @classmethod
    def of(cls, penalty: Any, gamma: Any) -> Reweighting:
        default, least = _GAMMAS[name := _options.choice("penalty", penalty, _GAMMAS)]
        gamma = default if gamma is None else _options.number("gamma", gamma)
        if gamma <= least:
            raise ValueError(f"gamma must exceed {least:g} for {name!r}, but is {gamma:g}")
        return cls(name, gamma)

    def require_norm(self, penalty: Penalty) -> None:
        traits = penalty.atom._definition.traits
        if not (penalty.l1_ratio or ("homogeneous" in traits and "indicator" not in traits)):
            raise ValueError(
                f"estimator has no l1 or group penalty for {self.name!r} to reweight: give it a "
                "positive l1_ratio, or a norm as its penalty"
            )

    def continued(self, fitter: Fitter, fit: Fit, solve: Callable[[Fitter], Fit]) -> Fit:
        """From the fit under the convex penalty, until one is optimal for its own weights."""
        penalty, rounds = fitter.penalty.split(), fit.rounds
        weights = penalty.weights
        for _ in range(1 if self.name == "adaptive" else _MOST_FITS):
            last, weights = weights, self._slopes(penalty.weights, penalty.sizes(fit.coef[0]))
            if (np.abs(weights - last) <= _SETTLED * fitter.options.tol * penalty.weights).all():
                break
            start = fit.coef[0], fit.intercept[0]
            fit = solve(replace(fitter, penalty=replace(penalty, weights=weights), start=start))
            rounds = rounds + fit.rounds
        else:
            if self.name != "adaptive":
                message = f"the weights of {self.name!r} still changed after {_MOST_FITS} fits"
                warnings.warn(message, ConvergenceWarning, stacklevel=depth_in_package())
        return fit._replace(rounds=rounds)

    def _slopes(self, weights: Floats, sizes: Floats) -> Floats:
        """Those of the concave penalty at these sizes."""
        if self.name == "mcp":
            return np.maximum(weights - sizes / self.gamma, 0)
        if self.name == "scad":
            return np.clip((self.gamma * weights - sizes) / (self.gamma - 1), 0, weights)
        powers = sizes**self.gamma
        return weights / np.maximum(powers, min(powers.max() or 1.0, 1.0) / _LEFT_OUT)
