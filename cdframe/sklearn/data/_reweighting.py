"""Concave penalties, by the local linear approximation (Zou and Li, 2008)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cdframe.base import _options
from cdframe.base._types import Floats
from cdframe.sklearn.data._penalty import Penalty

# The default of gamma, and what it must exceed.
_GAMMAS = {"mcp": (3.0, 1.0), "scad": (3.7, 2.0), "adaptive": (1.0, 0.0)}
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
        if not (penalty.l1_ratio or penalty.is_norm):
            raise ValueError(
                f"estimator has no l1 or group penalty for {self.name!r} to reweight: give it a "
                "positive l1_ratio, or a norm as its penalty"
            )

    def slopes(self, weights: Floats, sizes: Floats) -> Floats:
        """Those of the concave penalty at these sizes."""
        if self.name == "mcp":
            return np.maximum(weights - sizes / self.gamma, 0)
        if self.name == "scad":
            return np.clip((self.gamma * weights - sizes) / (self.gamma - 1), 0, weights)
        powers = sizes**self.gamma
        return weights / np.maximum(powers, min(powers.max() or 1.0, 1.0) / _LEFT_OUT)
